"""A book that a real release wrote goes on under this one."""

import asyncio
import datetime as dt
from decimal import Decimal
from itertools import islice

import pytest
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine, model
from riskcore.events import Amend, Close, Trade
from streams.service.client import clients
from streams.service.engine.publisher import Publisher
from streams.service.journal.checkpoints import last_checkpoint
from streams.service.journal.format import encode_entry, new_entry
from streams.simulation.market import SimulatedMarket
from tests.support import eventually
from tests.support.derivatives import future, option, swings
from tests.support.events import close, collateral, date, settings, trade
from tests.support.exchanges import exchange_history
from tests.support.release import released
from tests.support.upgrades import assert_told_once_and_in_turn, calls_by_member

pytestmark = pytest.mark.slow


def send(book, events):
    with clients.sending(book.topics, "trades") as sender:
        sender.send(events)


def trades_in(*parts):
    return sum(type(event) is Trade for part in parts for event in part)


def test_book_of_the_first_release_that_is_killed_between_snapshots_goes_on_whole(book):
    first_release, market = released("0.1.0"), iter(SimulatedMarket(seed=2))
    snapshotted, published, waiting, later = (list(islice(market, count)) for count in (20_000, 8_000, 4_000, 20_000))
    assert any(type(event) is Close for event in later)

    old = book.start("--snapshot-seconds", "0.2", program=first_release).until("active", seconds=180)
    send(book, snapshotted)
    book.until_trades(trades_in(snapshotted))
    written = book.offsets("snapshots")[1]
    eventually(lambda: book.offsets("snapshots")[1] > written + 1)
    old.kill()

    old = book.start(program=first_release).until("active")
    send(book, published)
    book.until_trades(trades_in(snapshotted, published))
    old.kill()
    before, last = book.read("alerts"), clients.latest_risk(book.topics)
    assert last.model_version == 1
    assert [story for story in calls_by_member(before).values() if story[-1]["state"] != "met"]

    book.start("--role", "ingest", program=first_release).until("ingesting")
    send(book, waiting)
    eventually(lambda: sum(book.ingested().values()) == book.offsets("trades")[1])
    new = book.start("--role", "engine").until("active")
    assert "passing over" not in new.log and "recovering from journal offset 0;" not in new.log

    known = next(event for event in reversed(snapshotted) if type(event) is Trade)
    amend = Amend(time=known.time, instrument=known.instrument, trade_id=known.id, quantity=Decimal(7))
    send(book, [known, amend, *later])
    risk = book.until_trades(trades_in(snapshotted, published, waiting, later))
    straight = Engine()
    straight.apply([*snapshotted, *published, *waiting, amend, *later])
    assert (risk.model_version, risk.margin_a) == (model.VERSION, approx(straight.figures().risk.margin_a, rel=1e-9))
    assert [reject["reason"] for reject in book.read("rejects")] == ["duplicate"]
    assert assert_told_once_and_in_turn(book, new)[: len(before)] == before
    checked = book.command("verify")
    assert (checked.returncode, checked.stderr) == (0, "")
    assert f"after event {last.seq:,}" in checked.stdout


def test_first_release_publishes_nothing_once_this_one_has_though_input_waits_before_the_marker(book, monkeypatch):
    entries = [new_entry("test", [trade(f"M{n}", id=f"{n}:{each}") for each in range(500)]) for n in range(20)]
    book.send(*(record for entry in entries for record in encode_entry(entry)), role="journal")
    publish = Publisher.publish

    async def once(*arguments):
        await publish(*arguments)
        raise ZeroDivisionError

    monkeypatch.setattr(Publisher, "publish", once)
    assert isinstance(book.run_engine().failure(), ZeroDivisionError)
    checkpoint, published = asyncio.run(last_checkpoint(book.topics)), book.read("risk")
    assert 0 < checkpoint.offset < checkpoint.upgrade_marker.first_record

    old = book.start(program=released("0.1.0"))
    assert old.process.wait(180) == 1
    assert old.log.endswith("Run the release that wrote it\n")
    assert book.read("risk") == published


def test_first_releases_book_of_derivatives_is_called_for_what_it_did_not_see_and_then_verifies(book):
    market = [settings(currency="EUR"), future(), option("C", "call", 100), option("P", "put", 100), *swings(F=100)]
    straddle = [trade("B", "A", 500, "3.43", name, 41) for name in "CP"]
    old = book.start(program=released("0.1.0")).until("active", seconds=180)
    send(book, [*market, collateral("A", 10**6, 41), collateral("B", 10**6, 41), *straddle, collateral("A", 9000, 41)])
    eventually(lambda: [each for each in book.read("margins") if each["collateral"] == 9000 and each["shortfall"] < 0])
    old.kill()

    book.start().until("active")
    (call,) = eventually(lambda: [each for each in book.read("alerts") if each["kind"] == "margin_call"])
    assert (call["member"], call["state"], call["reason"]) == ("A", "opened", "upgrade")
    later = [event for event in exchange_history(3) if getattr(event, "date", date(30)) > date(24)]
    send(book, [*(moved(event, days=17) for event in later), close(99)])
    eventually(lambda: [each for each in book.read("risk") if each["closed"] == str(date(99))])
    assert {
        part for each in book.read("margins") for part, value in each.get("requirement_parts", {}).items() if value
    } >= {"convexity", "own_margin"}
    checked = book.command("verify")
    assert (checked.returncode, checked.stderr) == (0, "")


def moved(event, days):
    names = [name for name in ("time", "date", "expiry") if getattr(event, name, None)]
    return replace(event, **{name: getattr(event, name) + dt.timedelta(days=days) for name in names})
