"""Expiries, strikes and series, which are part of what was traded."""

import pytest

from riskcore.events import Close, Position, Trade
from streams.errors import InputError
from streams.inputs.fix import Dialect
from tests.support.fix import TERMS, element, report


def table(heading, *cells):
    rows = [f"{n},2025-02-03T10:0{n}:00,5,70,A,B,{each}" for n, each in enumerate(cells)]
    return "\n".join([f"id,time,quantity,price,buyer,seller,{heading}", *rows])


def names(events, kind=Trade):
    return [event.instrument for event in events if isinstance(event, kind)]


def closes(events):
    return {name: price for event in events if isinstance(event, Close) for name, price in event.prices.items()}


TWO_MONTHS = table("symbol,expiry", "KW,2025-03-14", "KW,2025-05-14")


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("Symbol,Expiry Date", ["KW,14-Mar-2025", "KW,14MAY2025", "KW,"], ["KW-20250314", "KW-20250514", "KW"]),
        ("Sym,Contract Month", ["KW,202503", "KW,Mar-25", "KW,H25", "KW,03/2025"], ["KW-202503"] * 4),
        (
            "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP",
            ["FUTIDX,KW,20250314,0,XX", "OPTIDX,KW,20250314,70.0,CE", "OPTIDX,KW,20250314,70,PE"],
            ["KW-20250314", "KW-20250314-C70", "KW-20250314-P70"],
        ),
        ("symbol,strike,put/call", ["KWH5,70,1", "KWH5,70,0"], ["KWH5-C70", "KWH5-P70"]),
        (
            "symbol,expiry",
            ["KWH5,2025-03-14", "QLJ25,2025-03-20", "KW25MARFUT,20250327"],
            ["KWH5", "QLJ25", "KW25MARFUT"],
        ),
        ("symbol,expiry", ["NK225,2025-03-14", "4X,2025-03-14"], ["NK225-20250314", "4X-20250314"]),
        ("symbol,AssetClass,expiry", ["KW,STK,2025-03-14", "KW,STK,2025-03-15"], ["KW", "KW"]),
        ("symbol,Contract Month,Contract Year", ["KW,3,2025", "KW,MAR,26"], ["KW-202503", "KW-202603"]),
        ("symbol,series", ["KW,EQ", "KW,BL", "KW,N1"], ["KW", "KW", "KW.N1"]),
        ("instrument", ["FUT", "OPT"], ["FUT", "OPT"]),
    ],
)
def test_terms_are_part_of_the_name_unless_the_symbol_has_them(read, heading, cells, expected):
    assert names(read(table(heading, *cells))) == expected


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("KW,2025-03-14,\nKW,2025-05-14,", ["KW-20250314", "KW-20250514"]),
        ("KW-202503,2025-03-14,\nKW-202505,2025-05-14,", ["KW-202503", "KW-202505"]),
        ("KWH5,2025-03-14,KW\nKWK5,2025-05-14,KW", ["KWH5", "KWK5"]),
    ],
    ids=["rows of one symbol", "by month", "by family"],
)
def test_trades_and_prices_find_the_contracts_that_the_terms_define(read, terms, expected):
    terms = "symbol,expiry,family,kind,multiplier\n" + terms.replace("\n", ",future,50\n") + ",future,50"
    prices = "date,symbol,expiry,settle\n" + "".join(f"2025-02-03,KW,2025-0{n}-14,7{n}\n" for n in (3, 5, 7))
    events = read(TWO_MONTHS, prices, instruments=terms)
    assert names(events) == expected
    assert closes(events) == dict(zip(expected, (73, 75), strict=True))


def test_symbol_that_is_defined_keeps_its_name_and_its_other_month_needs_terms(read):
    terms = "symbol,kind,multiplier,expiry\nKW,future,50,2025-03-14"
    assert names(read(table("symbol,expiry", "KW,2025-03-14"), instruments=terms)) == ["KW"]
    with pytest.raises(InputError, match="KW-20250514 has no terms"):
        read(TWO_MONTHS, instruments=terms)


def test_bare_symbol_elsewhere_is_the_only_contract_and_never_one_of_two(read):
    prices, positions = "date,KW,KW-202505\n2025-02-03,71,75", "member,symbol,quantity,price\nA,KW,1,70"
    events = read(table("symbol,expiry", "KW,2025-03-14"), prices, positions=positions)
    assert (names(events, Position), closes(events)["KW-20250314"]) == (["KW-20250314"], 71)
    assert closes(read(TWO_MONTHS, prices)) == {"KW": 71, "KW-20250514": 75}


def test_stock_keeps_its_own_close_beside_a_file_of_its_futures(read, tmp_path):
    (folder := tmp_path / "closes").mkdir()
    (folder / "cash.csv").write_text("date,symbol,close\n2025-02-03,KW,69")
    (folder / "futures.csv").write_text("date,symbol,expiry,close\n2025-02-03,KW,2025-03-14,71")
    assert closes(read(table("symbol", "KW"), folder)) == {"KW": 69}
    assert closes(read(table("symbol,expiry", "KW,2025-03-14"), folder)) == {"KW": 69, "KW-20250314": 71}


def test_one_name_for_two_contracts_stops_the_run_until_the_flag_says_which(read):
    trades = table("symbol,expiry", "123456,2025-03-14", "123456,2025-05-14")
    with pytest.raises(InputError, match=r"line 3: 123456 is both .* --contract-names terms"):
        read(trades)
    assert len(set(names(read(trades, fix=Dialect(contract_names="terms"))))) == 2
    assert len(set(names(read(trades, fix=Dialect(contract_names="symbol"))))) == 1


@pytest.mark.parametrize(
    "trades", [table("symbol,multiplier", "AAA,50"), report("571=R1|231=50")], ids=["table", "FIX"]
)
def test_multiplier_must_agree_with_the_terms(read, trades):
    terms = "symbol,kind,expiry,multiplier\nAAA,future,2025-03-14,"
    with pytest.raises(InputError, match="AAA has the multiplier 50 here, but no terms"):
        read(trades)
    with pytest.raises(InputError, match="but 10 in its terms"):
        read(trades, instruments=f"{terms}10")
    assert names(read(trades, instruments=f"{terms}50")) == names(read(trades, book_has_terms=True)) == ["AAA"]
    assert any("the book must have terms for AAA (50)" in note for note in read.notes)


def test_brokers_file_can_be_its_own_terms(read):
    trades = table("Symbol,AssetClass,Expiry,Multiplier", "KW,FUT,20250314,50", "KW,FUT,20250514,50", "ZZ,STK,,1")
    events = read(trades, instruments=trades)
    assert {each.instrument: each.multiplier for each in events[:3]} == {"KW-20250314": 50, "KW-20250514": 50, "ZZ": 1}
    assert names(events) == ["KW-20250314", "KW-20250514", "ZZ"]


def test_log_finds_a_contract_under_each_name_that_its_reports_have(read):
    def log(*contracts):
        return b"\n".join(report(f"571={n}", TERMS.replace("55=AAA", each)) for n, each in enumerate(contracts))

    terms = "symbol,kind,multiplier,expiry\nBOND10,future,50,2024-06-06"
    assert names(read(log("55=BOND10|48=4120001|200=202406"), instruments=terms)) == ["BOND10"]
    for order in (1, -1):
        assert len(set(names(read(log(*["55=QL|200=202407|541=20240620", "55=QL|200=202407"][::order]))))) == 1
    assert len(set(names(read(log("55=QL|200=202406|541=20240607", "55=QL|200=202406|541=20240614"))))) == 2
    undated = log("55=QL|167=FUT|48=1001", "55=QL|167=FUT|48=1002")
    with pytest.raises(InputError, match="QL is both QL 1001 and QL 1002"):
        read(undated)
    assert names(read(undated, fix=Dialect(contract_names="terms"))) == ["QL-1001", "QL-1002"]


def test_price_of_a_misspelt_contract_is_pointed_out(read):
    read(TWO_MONTHS, "date,symbol,expiry,close\n2025-02-03,kw,2025-03-14,71\n2025-02-03,KW,2025-05-14,72")
    assert any("look alike" in note for note in read.notes)


def test_leg_that_also_has_a_report_of_its_own_stops_a_log(read):
    log = report("571=S|555=2|600=AAA|624=1|687=10|637=5.25|600=BBB|624=2|687=10|637=5", TERMS.replace("AAA", "SP"))
    log = report("571=L1") + b"\n" + log
    with pytest.raises(InputError, match="line 1: the report repeats a leg of the strategy on line 2"):
        read(log)
    assert names(read(log, fix=Dialect(legs_from="reports"))) == ["AAA"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_fixml_file_is_known_by_content_and_its_damage_stops_the_run(read, encoding):
    text = f"<FIXML>\n<Batch>\n{element()}\n</Batch>\n</FIXML>"
    assert read(text.encode(encoding))[0] == read(report("571=R1"))[0]
    with pytest.raises(InputError, match=r"trades\.csv line 4: the XML is damaged"):
        read(text.replace("</Batch>", "</Btch>").encode(encoding))
