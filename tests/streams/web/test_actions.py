"""Acting on a book and looking back at it, through the API."""

import asyncio
import csv
import io

import aiohttp
import pytest
from pytest import approx

from riskcore.events import Clock
from streams.web.server import serve
from tests.streams.engines import send
from tests.support.events import call_of

FORMULA = '=HYPERLINK("x"), <b>\r\nand more'


def ask(desk, path, body=None, **request):
    async def run():
        async with (
            serve(desk.monitor, "127.0.0.1", 0, desk.access) as url,
            aiohttp.ClientSession(url, headers={"Authorization": f"Bearer {desk.tokens['operator']}"}) as session,
            session.request("POST" if body else "GET", f"/api/v1/{path}", json=body, **request) as response,
        ):
            return response.status, await (response.json() if "json" in response.content_type else response.text())

    return asyncio.run(run())


def on_call(desk, action, **more):
    return {
        "type": "call_action",
        "action": action,
        "call_id": call_of(desk.monitor.engine, "M2").id,
        "reason": "agreed",
    } | more


def test_action_bears_the_name_of_its_token_whatever_it_claims(desk):
    status, receipt = ask(desk, "events", on_call(desk, "acknowledge", by="the boss"))
    assert (status, receipt["event"]["by"], receipt["seq"], receipt["reject"]) == (
        200,
        "early shift",
        desk.monitor.engine.seq,
        None,
    )
    assert ask(desk, "members/M2")[1]["call"]["acknowledged_by"] == "early shift"


@pytest.mark.parametrize(
    ("event", "status", "error"),
    [
        ({"type": "payment", "member": "m2", "amount": 5}, 422, "'M2'"),
        ({"type": "collateral", "member": "M2 ", "amount": 5}, 422, "'M2'"),
        ({"type": "payment", "member": "M2", "amount": 5, "reason": " "}, 400, "`reason` is missing"),
        ({"type": "payment", "member": "M2", "amont": 5}, 400, "no field 'amont'"),
        ({"type": "payment", "member": "M2", "amount": "1,500"}, 400, "amount"),
        ({"type": "payment", "member": "M2", "amount": "NaN"}, 400, "amount"),
        (
            {"type": "collateral", "member": "M2", "amount": 5, "time": "2023-01-01T00:00:00"},
            422,
            "has a later balance",
        ),
        ({"type": "call_action", "action": "waive", "call_id": "1-M2"}, 422, "is not open"),
        ({"type": "settings", "changes": {"decay": 1.5}}, 422, "decay"),
        ({"type": "payment", "member": "M2", "amount": 5, "time": "2024-11-02T10:00:00"}, 400, "over a week past"),
        ({"type": "close", "date": "2024-01-02"}, 400, "`type` must be one of"),
    ],
)
def test_event_that_is_not_taken_says_why_and_changes_no_figure(desk, event, status, error):
    before = [(each.member, each.shortfall) for each in desk.monitor.engine.figures().margins]
    answered, answer = ask(desk, "events", {"reason": "because"} | event)
    assert answered == status and error in answer["error"]
    assert [(each.member, each.shortfall) for each in desk.monitor.engine.figures().margins] == before


def test_new_member_must_be_meant(desk):
    assert (
        ask(desk, "events?new_member=true", {"type": "collateral", "member": "M3", "amount": 5, "reason": "joins"})[0]
        == 200
    )
    assert ask(desk, "members/M3")[1]["collateral"] == 5


def test_two_like_payments_both_count_unless_they_have_one_id(desk):
    paid = {"type": "payment", "member": "M2", "amount": 100, "reason": "wire"}
    assert [ask(desk, "events", paid | more)[0] for more in ({}, {}, {"id": "x"}, {"id": "x"})] == [200, 200, 200, 422]
    assert call_of(desk.monitor.engine, "M2").outstanding == approx(197.90, abs=0.01)


def test_what_a_member_owed_then_why_it_was_called_and_who_extended_it(desk):
    send(desk.monitor, Clock(seconds=600))
    ask(desk, "events", on_call(desk, "extend", due="2024-01-02T12:00:00"))
    send(desk.monitor, Clock(seconds=1_800))
    ask(desk, "events", {"type": "payment", "member": "M2", "amount": "497.90", "reason": "wire"})
    send(desk.monitor, Clock(seconds=600))

    early, then, late = (
        ask(desk, f"members/M2?at=2024-01-02T{clock}")[1] for clock in ("10:05", "11:31+01:00", "10:45")
    )
    assert (early["call"]["due"], then["call"]["due"], late["call"]) == (
        "2024-01-02T10:30:00Z",
        "2024-01-02T12:00:00Z",
        None,
    )
    assert (then["call"]["outstanding"], then["call"]["cause"]) == (approx(497.90, abs=0.01), "own_trades")
    assert then["positions"] == [
        {"account": "house", "instrument": "X", "quantity": 1_000, "price": 10, "value": 10_000}
    ]
    (extension,) = ask(desk, "alerts?member=M2&kind=call_action&since=2024-01-02&until=2024-01-02T10:31")[1]["alerts"]
    assert (extension["state"], extension["by"], extension["reason"]) == ("extended", "early shift", "agreed")
    assert desk.monitor.times_to_pay.total_seconds == 42 * 60


@pytest.mark.parametrize(
    ("path", "status", "error"),
    [
        ("members/M2?time=2024-01-02T10:01", 400, "no parameter 'time'"),
        ("members/M2?at=2024-01-02", 400, "is not a time"),
        ("members/M2?at=2024-01-02T10:01&close=2024-01-01", 400, "not both"),
        ("members/M2?at=2024-01-03T10:00", 404, "the book's time is 2024-01-02T10:02"),
        ("members/M2?at=2020-01-01T10:00", 404, "has no figures"),
        ("members/M2?close=2024-01-02", 404, "no close of 2024-01-02"),
        ("members/m2", 404, "'M2'"),
        ("members/M2/trades?limit=0", 400, "from 1 to 200"),
        ("members?at=2024-01-02T10:01", 400, "no parameter 'at'"),
        ("alerts?members=M2", 400, "no parameter 'members'"),
        ("alerts?member=m2", 404, "'M2'"),
        ("alerts?kind=call", 400, "no kind 'call'"),
        ("alerts?since=2024-01-03&until=2024-01-02", 400, "later than"),
    ],
)
def test_question_that_has_no_answer_is_not_given_anothers(desk, path, status, error):
    answered, answer = ask(desk, path)
    assert answered == status and error in answer["error"]


def test_reason_stays_text_in_json_and_in_csv(desk):
    ask(desk, "events", on_call(desk, "acknowledge", reason=FORMULA))
    assert ask(desk, "alerts?order=newest&limit=1")[1]["alerts"][0]["reason"] == FORMULA
    rows = list(csv.DictReader(io.StringIO(ask(desk, "alerts?format=csv&member=M2")[1], newline="")))
    assert [(row["state"], row["by"], row["reason"]) for row in rows] == [
        ("opened", "", ""),
        ("acknowledged", "early shift", f"'{FORMULA}"),
    ]
