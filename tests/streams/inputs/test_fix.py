import datetime as dt
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from riskcore import Engine
from riskcore.events import Cancel, Trade, Unreadable
from streams.inputs.decoding import decode_record
from streams.inputs.fix import Dialect, MessageTemplates, TagValue
from streams.inputs.fix.reports import read_report
from tests.support.fix import BOTH, BUY, SELL, TERMS, message, report

WHEN = {"time": dt.datetime(2024, 5, 13, 10, tzinfo=dt.UTC), "instrument": "AAA", "trade_date": dt.date(2024, 5, 13)}
TRADE = Trade(id="R1", quantity=Decimal(10), price=Decimal("5.25"), buyer="007", seller="B", **WHEN)
NEW = report("571=R1")
LARGER = TERMS.replace("32=10", "32=30").replace("10:00:00", "11:00:00")


def held(*records, **dialect):
    """The shares that are held long in the end, and the reasons for rejects."""
    engine = Engine()
    outcome = engine.apply([event for record in records for event in decode_record(record, Dialect(**dialect))])
    return engine.book().quantities.clip(min=0).sum(), [reject.reason for reject in outcome.rejects]


@pytest.mark.parametrize(
    "record",
    [
        NEW,
        NEW.replace(b"\x01", b"|")[:-1] + b"\r\n",
        b"[2024-05-13 10:00:00.123] in: " + NEW,
        f"8=FIXT.1.1|35=AE|571=R1|{TERMS}|{BOTH}".encode(),
        message("112=x", "0") + NEW,
        report("571=R1|58=FIX.4.4", sides=f"552=2|{SELL}|{BUY}"),
    ],
    ids=["SOH", "bars", "prefix", "no length or checksum", "after a heartbeat", "seller first"],
)
def test_report_in_any_framing_is_the_same_trade(record):
    assert decode_record(record) == [TRADE]


def test_one_side_keeps_its_account_settlement_date_and_fraction_of_a_second():
    (trade,) = decode_record(report("571=R1|1003=T1", f"{TERMS}.123456789|64=20240515", f"552=1|{SELL}|1=C7"))
    assert (trade.id, trade.member, trade.side, trade.account) == ("T1", "B", "sell", "C7")
    assert (trade.time.microsecond, trade.settlement_date) == (123_456, dt.date(2024, 5, 15))


def test_each_side_has_its_own_account_and_a_house_type_is_the_house():
    record = report("571=R1", sides=f"552=2|{BUY}|1=P1|581=3|{SELL}|1=C7|581=1")
    assert decode_record(record) == [replace(TRADE, seller_account="C7")]


def test_account_can_be_a_party_unless_its_origin_is_the_house():
    record = report("571=R1", sides=f"552=2|{BUY}|448=C7|452=24|523=1|803=26|{SELL}|448=H1|452=24|523=2|803=26")
    assert decode_record(record) == [TRADE]
    assert decode_record(record, Dialect(account_role=24)) == [replace(TRADE, buyer_account="C7")]


def test_member_is_the_party_in_the_role_named():
    assert decode_record(NEW, Dialect(party_role=1)) == [replace(TRADE, buyer="X", seller="Y")]


def test_product_symbol_gives_way_to_the_contracts_id():
    assert decode_record(report("571=R1|200=202406|48=AAAM4")) == [replace(TRADE, instrument="AAAM4")]


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ("55=ZQ|200=202409", "ZQ-202409"),
        ("55=6X|200=202409", "6X-202409"),
        ("55=QR3|200=20240900|48=QR3", "QR3-202409"),
        ("48=07|200=202409", "07-202409"),
        ("55=ZQ|200=202409|205=6", "ZQ-20240906"),
        ("55=6X|200=202409|48=6XU4", "6XU4"),
        ("55=ZQ|200=202409|48=5002", "5002"),
        ("55=ZQU4|200=202409|48=5002", "ZQU4"),
        ("55=QLV4|541=20240920", "QLV4"),
        ("55=900411|200=202409", "900411"),
        ("55=ZQU4|200=202409|202=95.50|201=0", "ZQU4-202409-P95.5"),
        ("55=ZQ|200=202409|202=95|461=OCAFPS", "ZQ-202409-C95"),
        ("55=ZQU4 P9550|200=202409|202=95.5|201=0", "ZQU4 P9550"),
    ],
)
def test_contract_is_named_with_its_terms_unless_its_symbol_or_id_says_them(terms, name):
    assert decode_record(report("571=R1", TERMS.replace("55=AAA", terms))) == [replace(TRADE, instrument=name)]


@pytest.mark.parametrize(("naming", "name"), [("symbol", "F1"), ("terms", "F1-202409")])
def test_naming_can_be_chosen(naming, name):
    (trade,) = decode_record(report("571=R1|200=202409", TERMS.replace("AAA", "F1")), Dialect(contract_names=naming))
    assert trade.instrument == name


@pytest.mark.parametrize("field", ["448=FIXED|452=1", "448=FIX.4.4|452=1", "58=sent as 8=FIX.4.2", "448=FIX1|9=1"])
def test_value_that_looks_like_the_start_of_a_message_does_not_split_it(field):
    record = report("571=R1", sides=f"{BOTH}|{field}")
    assert decode_record(record + record) == decode_record((record + record).replace(b"\x01", b"|")) == [TRADE] * 2


def test_units_are_divided_into_contracts_and_a_stocks_are_shares():
    assert decode_record(report("571=R1|854=0|231=250", TERMS.replace("32=10", "32=2500"))) == [TRADE]
    assert decode_record(report("571=R1|854=0|167=CS")) == decode_record(report("571=R1|854=1|231=250")) == [TRADE]


def test_unmatched_trade_can_be_cancelled_and_a_tag_can_be_ignored():
    assert held(NEW, report("571=R2|572=R1|487=1|573=1")) == (0, [])
    assert held(report("571=R1|573=1"), ignored_tags=frozenset([573])) == (10, [])


def test_no_break_space_in_a_name_is_a_space():
    (trade,) = decode_record(report("571=R1", sides=BOTH.replace("007", "A\u00a0B")))
    assert trade.buyer == "A B"


FLY = "555=4|600=N|624=1|623=1|637=7|600=M|624=2|687=10|637=8|600=M|624=2|1418=10|637=8.5|600=F|624=1|623=2|637=9"


def legs(events):
    return [(each.id, each.instrument, each.buyer or each.side, each.quantity, each.price) for each in events]


def test_strategy_is_booked_leg_by_leg_and_cancelled_so():
    strategy = report(f"571=R1|{FLY}")
    assert legs(decode_record(strategy)) == [
        ("R1", "N", "007", 10, 7),
        ("R1", "M", "B", 10, 8),
        ("R1/2", "M", "B", 10, Decimal("8.5")),
        ("R1", "F", "007", 20, 9),
    ]
    assert [leg[2] for leg in legs(decode_record(report(f"571=R1|{FLY}", sides=f"552=1|{SELL}")))][:2] == [
        "buy",
        "sell",
    ]
    assert held(strategy) == (50, [])
    assert held(strategy, report(f"571=R2|572=R1|487=1|{FLY}")) == (0, [])


@pytest.mark.parametrize(
    ("legs_from", "shares", "rejects"), [("auto", 10, ["invalid"]), ("strategy", 50, []), ("reports", 10, [])]
)
def test_strategy_and_its_legs_own_reports_never_both_count(legs_from, shares, rejects):
    records = report(f"571=R1|442=3|{FLY}"), report(f"571=R2|442=2|{FLY}")
    assert held(*records, legs_from=legs_from) == (shares, rejects)


@pytest.mark.parametrize("says", ["487=1", "487=0|856=6", "150=H", "487=2|856=7"])
def test_cancel_is_known_by_any_of_three_tags(says):
    assert decode_record(report(f"571=R2|572=R1|{says}")) == [Cancel(trade_id="R1", **WHEN)]


@pytest.mark.parametrize(
    ("ids", "dialect", "rejects"),
    [
        (("571=R1", "571=R2|572=R1", "571=R3|572=R2"), {}, []),
        (("571=R1|1003=T", "571=R2|572=R1|1003=T", "571=R3|572=R2|1003=T"), {}, ["duplicate"]),
        (("571=R1|1003=T", "571=R2|1003=U|1126=T", "571=R3|1003=V|1126=U"), {}, []),
        (("571=R1|17=E", "571=R2|572=R1|17=E", "571=R3|572=R1|17=E"), {"id_tag": 17}, ["duplicate"]),
    ],
    ids=["report ids", "TradeID", "OrigTradeID", "ExecID"],
)
def test_replace_and_then_its_cancel_find_their_trade(ids, dialect, rejects):
    new, replaced, cancelled = report(ids[0]), report(f"{ids[1]}|487=2", LARGER), report(f"{ids[2]}|487=1", LARGER)
    assert held(new, replaced, **dialect) == (30, rejects)
    assert held(new, replaced, cancelled, **dialect) == (0, rejects)
    assert held(cancelled, replaced, new, **dialect)[0] == 0


def test_replace_that_moves_a_lasting_id_to_another_member_is_a_conflict():
    moved = report("571=R2|1003=T|487=2", sides=BOTH.replace("007", "C"))
    assert held(report("571=R1|1003=T"), moved) == (10, ["conflicting_duplicate"])


@pytest.mark.parametrize(
    ("record", "detail"),
    [
        (NEW.replace(b"32=10", b"32=90"), "CheckSum (10) is"),
        (NEW[:-30], "BodyLength (9) is"),
        (b"8=FIX.4.4|35=AE|oops|571=1", "not TAG=VALUE"),
        (message("17=1", "8"), "MsgType (35) is 8"),
        (report("571=R1|856=1"), "TradeReportType (856) is '1'"),
        (report("571=R1|487=4"), "TradeReportTransType (487) is '4'"),
        (report("571=R2|487=1"), "a cancel needs TradeID (1003) or TradeReportRefID (572)"),
        (report("571=R2|572=R1|487=1|150=G"), "cancels a correction"),
        (report("571=R1|423=9"), "PriceType (423) is 9"),
        (report("571=R1|442=3"), "a whole strategy"),
        (report("571=R1|939=1"), "TrdRptStatus (939) is '1'"),
        (report("571=R2|572=R1|487=1|939=1"), "TrdRptStatus (939) is '1'"),
        (report("571=R1|751=1"), "TradeReportRejectReason (751)"),
        (report("571=R1|39=8"), "OrdStatus (39) is 8"),
        (report("571=R1|573=1"), "MatchStatus (573) is 1"),
        (report("571=R1|700=Y"), "ReversalIndicator (700) is Y"),
        (report("571=R1|854=0|167=FUT"), "no ContractMultiplier (231)"),
        (report("571=R1|854=0|231=4"), "no whole number of contracts"),
        (report("571=R1|555=2|600=X|624=1|637=1|687=1"), "NoLegs (555) is 2"),
        (report("571=R1|555=2|600=X|624=1|637=1|687=1|600=Y|624=2|687=1"), "LegLastPx (637) is missing"),
        (report("571=R1|167=MLEG"), "has no legs"),
        (report("571=R1|32=11"), "LastQty (32) is given with 2 different values"),
        (report("571=R1", TERMS.replace("5.25", "5,25")), "LastPx (31) '5,25' is not a number"),
        (report("571=R1", TERMS.replace("-10:00:00", "")), "TransactTime (60) '20240513' is not a time"),
        (report("571=R1", sides=f"552=2|{BUY}"), "NoSides (552) is 2"),
        (report("571=R1", sides=f"552=2|{BUY}|{BUY}"), "two buyers"),
        (report("571=R1", sides="552=1|54=1|448=X|452=1"), "its roles are 1. Name the member's with --fix-party-role"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_report_that_cannot_be_booked_is_a_reject_that_says_why(record, detail):
    (reject,) = decode_record(record)
    assert detail in reject.detail
    assert reject.input.startswith("8=FIX.4.4|")


def test_json_that_quotes_a_message_is_not_read_as_fix():
    (reject,) = decode_record(b'{"type":"trade","raw":"%s"}' % NEW.replace(b"\x01", b"|"))
    assert "missing required field" in reject.detail


@given(st.data())
def test_report_with_any_field_spoilt_gives_events_or_a_reject_and_never_raises(data):
    fields = f"571=R2|572=R1|487=2|64=20240515|354=1|355=x|{TERMS}|{BOTH}".encode().split(b"|")
    at = data.draw(st.integers(0, len(fields) - 1))
    fields[at] = data.draw(st.sampled_from([b"", fields[at].split(b"=")[0] + b"="])) + data.draw(st.binary(max_size=9))
    kinds = [type(event) for event in decode_record(b"|".join([b"8=FIX.4.4|35=AE", *fields]))]
    assert kinds in ([Unreadable], [Trade], [Cancel], [Cancel, Trade])


@pytest.mark.parametrize("sides", [BOTH, f"552=2|{SELL}|1=C{{n}}|{BUY}|581=1", f"552=1|{SELL}|1=C{{n}}"])
def test_reports_of_one_shape_fill_a_template_and_give_what_the_rules_give(sides):
    templates, poured = MessageTemplates(Dialect()), 0
    for n in range(1, 60):
        terms = f"55=S{n % 2}|32={n}.5|31={n}|75=20240513|60=20240513-10:00:{n:02}.{n}|939={int(n % 9 == 0)}"
        record = report(f"571=R{n}|58={n}", terms, sides.format(n=n).replace("448=B", f"448=B {n}"))
        record = record.replace(b"58=7", b"58=8")  # The seventh has a wrong checksum.
        assert templates.read(TagValue(record)) == read_report(TagValue(record), Dialect())
        poured += bool(templates.trade(record))
    assert poured == 50
