"""A desk works a call on the real service, from a browser and from the command line."""

import json

import pytest
from playwright.async_api import expect

from riskcore.events import Clock
from streams.security.users import User, add_user
from tests.support import eventually
from tests.support.browser import act, in_browser
from tests.support.events import at, close, collateral, settings, trade

BOOK = [
    settings(margin_scale=0, intraday=False, minimum_volatility=0.03),
    collateral("M2", 200),
    collateral("B", 10**7),
    close(1, X=10),
]
PURCHASE = trade("M2", "B", 1_000, day=2)
"""It leaves M2 short of 497.90."""


@pytest.mark.slow
def test_call_is_worked_in_a_browser_across_a_kill_and_its_history_names_every_author(book, chromium, tmp_path):
    users = tmp_path / "users.toml"
    early, late = (add_user(users, User(f"{shift} shift", "operator")) for shift in ("early", "late"))
    first = book.start("--http-users", users).until("active")
    second = book.start("--http-users", users).until("standby")
    book.send(*BOOK)

    async def early_shift(page):
        await page.goto(f"http://127.0.0.1:{first.port}/")
        await expect(page.locator("#called")).to_have_text("None")
        book.send(PURCHASE)
        await act(page, "[data-action=acknowledge]", reason="rang their treasury")
        await expect(page.locator("#calls")).to_contain_text("early shift")
        await act(page, "[data-action=extend]", minutes="90", reason="their bank is late")
        await expect(page.locator("#calls")).to_contain_text("2 Jan, 12:00")
        book.send(Clock(time=at(2, "11:00")))
        await act(page, "#calls [data-action=payment]", amount="400", reason="first wire")
        await expect(page.locator("#calls td:nth-child(2)")).to_have_text("97.90")
        first.kill()
        await expect(page.locator("#freshness")).to_have_text("Stale")

    async def late_shift(page):
        await page.goto(f"http://127.0.0.1:{second.port}/")
        await expect(page.locator("#alerts")).to_contain_text("M2: call acknowledged")
        await page.locator("#calls a").click()
        await expect(page.locator("#member-state")).to_have_text("Must pay 97.90")
        await act(page, "#calls [data-action=payment]", amount="97.90", reason="second wire")
        await expect(page.locator("#alerts td:last-child")).to_have_text(
            [
                "M2: call met (paid), recorded by late shift",
                "M2: payment of 97.90, leaving 0.00 outstanding (second wire), by late shift",
                "M2: payment of 400.00, leaving 97.90 outstanding (first wire), by early shift",
                "M2: call extended to 2 Jan, 12:00 (their bank is late), by early shift",
                "M2: call acknowledged (rang their treasury), by early shift",
                "M2: call opened for 497.90, mostly from own trades",
            ]
        )
        await page.locator("[name=date]").fill("2024-01-02")
        await page.locator("[name=time]").fill("10:31")
        await page.locator("#then button").click()
        await expect(page.locator("#then-answer")).to_contain_text("Outstanding497.90Due2 Jan, 12:00")
        await expect(page.locator("#member-chart path")).to_have_count(4)

    in_browser(chromium, early_shift, early)
    second.until("active")
    (in_redis,) = book.calls_in_redis().values()
    assert (in_redis["due"], in_redis["outstanding"]) == ("2024-01-02T12:00:00Z", pytest.approx(97.90, abs=0.01))
    in_browser(chromium, late_shift, late)
    eventually(lambda: book.calls_in_redis() == {})
    signed = [event for entry in book.read("journal") for event in entry.get("events", ()) if "by" in event]
    # The kill may have come before ingest's commit. Then the journal has some twice, and the engine drops the repeats.
    assert list({event["reason"]: event["by"] for event in signed}.values()) == ["early shift"] * 3 + ["late shift"]
    assert book.invoke("verify").returncode == 0


@pytest.fixture
def called(book):
    worker = book.start().until("active")
    book.send(*BOOK, PURCHASE)
    book.until_trades(1)
    return worker


def outcome(book, *words):
    result = book.invoke(*words)
    return result.returncode, result.stdout + result.stderr


def test_each_action_works_from_the_command_line_and_says_whether_it_was_taken(book, called):
    def does(command, code, said):
        found = outcome(
            book, *command.split(), *(["--reason", "agreed", "--by", "me"] * (command.split()[0] != "what-if"))
        )
        assert found[0] == code and said in found[1], found

    does("call acknowledge m2", 2, "'M2'")
    does("call acknowledge M2", 0, "Taken")
    does("call extend M2 --due 2024-01-02T10:10", 2, "is no extension")
    does("call extend M2 --minutes 30", 0, "Taken")
    does("record payment M2 100 --id wire", 0, "Taken")
    does("record payment M2 100 --id wire", 2, "counted already")
    does("record balance M2 250", 0, "Taken")
    does("record balance M2 5 --asset x", 0, "the book lacks price:x")
    does("what-if --member M2 --buy X=1000 --shock X=-10%", 0, "would be raised")
    does("set var_level=0.6", 2, "would be met")
    (call,) = json.loads(book.invoke("call", "list", "--json").stdout)
    assert (call["outstanding"], call["due"], call["acknowledged_by"]) == (
        pytest.approx(347.90, abs=0.01),
        "2024-01-02T11:00:00Z",
        "me",
    )
    does("call waive M2", 0, "Taken")
    does("set var_level=0.6 --yes", 0, "Taken")
    told = [
        (each["state"], each.get("by")) for each in json.loads(called.get("/api/v1/alerts"))["alerts"] if "by" in each
    ]
    assert told == [
        (state, "me")
        for state in ("acknowledged", "extended", "payment", "collateral", "collateral", "waived", "met", "changed")
    ]


@pytest.mark.slow
def test_feed_takes_an_undated_balance_as_of_now_and_names_a_stranger_and_a_row_that_is_rejected(
    book, called, tmp_path
):
    (path := tmp_path / "balances.csv").write_text("member,amount\nM2,5000\nm2,7\n")
    code, said = outcome(book, "feed", "--collateral", path, "--by", "me")
    assert code == 0 and "line 3" in said and "'M2'" in said and "has taken 2 events" in said
    assert json.loads(called.get("/api/v1/calls")) == []
    assert [each["by"] for each in book.read("alerts") if each["state"] in ("collateral", "met")] == ["me"] * 3

    path.write_text("member,amount\nM2,5001\nB,abc\n")
    code, said = outcome(book, "feed", "--collateral", path)
    assert code == 2 and "1 rows could not be read" in said

    path.write_text("time,member,amount\n2024-01-01T12:00:00,M2,1\n")
    code, said = outcome(book, "feed", "--collateral", path)
    assert code == 2 and "rejected as outdated" in said and "line 2" in said


def test_stress_period_is_declared_and_ended_from_the_command_line(book, called):
    assert outcome(book, "stress", "declare", "--reason", "index down 8%", "--by", "me")[0] == 0
    assert book.read("risk")[-1]["stress_period"] is True
    assert outcome(book, "stress", "end", "--by", "you")[0] == 0
    assert book.read("risk")[-1]["stress_period"] is False
    periods = [alert for alert in book.read("alerts") if alert["kind"] == "stress_period"]
    assert [(alert["state"], alert["by"]) for alert in periods] == [("declared", "me"), ("ended", "you")]


@pytest.mark.slow
def test_action_that_no_engine_answers_is_not_said_to_be_taken(book, called):
    called.stop()
    code, said = outcome(book, "call", "waive", "M2", "--reason", "x", "--timeout", "1")
    assert code == 1 and "may still be taken" in said
