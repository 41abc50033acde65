import gzip

import pytest

from riskcore import Engine
from riskcore.events import Close
from streams.errors import InputError
from streams.inputs.fix import Dialect
from tests.support.fix import TERMS, message, report


def table(column, *rows):
    return "\n".join([f"id,time,instrument,quantity,price,buyer,seller,{column}", *rows])


def held(events):
    """The shares that are held long at each close and in the end, and what was rejected or went unmatched."""
    engine, shares, trouble = Engine(), [], []
    for event in events:
        outcome = engine.apply([event])
        trouble += [reject.reason for reject in outcome.rejects]
        trouble += [alert.kind for alert in outcome.alerts if alert.kind == "unmatched_correction"]
        if isinstance(event, Close) or event is events[-1]:
            shares.append(engine.book().quantities.clip(min=0).sum())
    return shares, trouble


FIRST, SECOND = "1,2024-05-13 10:00,AAA,10,5,A,B,", "2,2024-05-13 11:00,AAA,200,5,A,B,"


@pytest.mark.parametrize(
    ("column", "rows", "shares"),
    [
        ("Status", [FIRST + "Active", SECOND + "CANCELLED"], [10]),
        ("Status", [FIRST + "Amended", SECOND + "Cleared"], [210]),
        ("Cancelled", [FIRST + "N", SECOND + "Y"], [10]),
        ("Status", [SECOND + "Cancelled", FIRST, SECOND], [10]),
        ("Action", [FIRST + "new", "1,2024-05-13 12:00,AAA,30,,,,amend"], [30]),
        ("Type", [FIRST + "block", SECOND + "trade", "2,2024-05-14 09:00,AAA,,,,,cancel"], [210, 10]),
        ("Status", [FIRST, "1,2024-05-14 09:00,AAA,30,5,A,B,amended"], [10, 30]),
        ("Status", [FIRST, "1,2024-05-14 09:00,AAA,30,5,C,D,cancelled"], [10, 10]),
        ("Action,Orig ID", [FIRST + ",", "9,2024-05-14 09:00,AAA,30,5,C,B,amend,1"], [10, 30]),
    ],
    ids=["only row", "only row amended", "flag", "two rows", "amend", "next day", "restated", "id reused", "new id"],
)
def test_corrections_count_from_their_own_time(read, column, rows, shares):
    assert held(read(table(column, *rows))) == (shares, [])


def test_action_on_a_trade_that_is_not_there_is_reported(read):
    assert held(read(table("action", FIRST, SECOND + "amend"))) == ([10], ["unmatched_correction"])


def test_amendment_that_changes_a_member_is_rejected(read):
    assert held(read(table("action", FIRST, "1,2024-05-13 12:00,AAA,30,5,C,B,amend"))) == ([10], ["invalid"])


def test_unknown_status_stops_the_run_until_the_flag_settles_it(read):
    content = table("status", FIRST, SECOND + "C")
    with pytest.raises(InputError, match="line 3: status 'C' is unknown; pass --status \"C=ACTION\""):
        read(content)
    shares = [held(read(content, statuses={"c": action}))[0] for action in ("new", "cancel", "skip")]
    assert shares == [[210], [10], [10]]


def test_cancelled_row_with_no_ids_stops_the_run(read):
    with pytest.raises(InputError, match=r'no trade ids .* --status "void=skip"'):
        read(table("status", FIRST[1:], SECOND[1:] + "void"))


LOG = b"".join(
    b"20240513-10:00:00.000 : " + each + b"\n"
    for each in (
        message("108=30", "A"),
        report("571=R1"),
        b"disconnected",
        report("571=R2|572=R1|487=2", TERMS.replace("32=10", "32=30").replace("20240513-", "20240514-")),
    )
)


@pytest.mark.parametrize(
    "log", [LOG, gzip.compress(LOG), LOG.replace(b"\x01", b"|").decode().encode("utf-16")], ids=["SOH", "gz", "UTF-16"]
)
def test_fix_log_is_known_by_content_and_a_later_replace_does_not_count_at_the_first_close(read, log):
    assert held(read(log)) == ([10, 30], [])
    assert read.notes == ["trades.csv: FIX: member = party role 4; lines skipped: 1 of type A, 1 with no message"]
    assert read.origins[0] == "trades.csv line 2"


def test_fix_log_without_the_members_role_stops_the_run(read):
    with pytest.raises(InputError, match=r"line 2: the buy side has no parties .* --fix-party-role"):
        read(LOG, fix=Dialect(party_role=7))
