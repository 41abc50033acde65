"""Whole workers, whose engine is slow on one event, never ends it, or raises on it."""

import sys

import pytest

from riskcore.events import Member
from tests.support import eventually
from tests.support.events import collateral, trade
from tests.support.upgrades import assert_told_once_and_in_turn

pytestmark = pytest.mark.slow

FAULTY = (sys.executable, "-m", "tests.support.faulty")


def test_event_that_outlasts_the_groups_timeout_does_not_unseat_the_engine(book):
    active = book.start(program=FAULTY).until("active")
    standby = book.start().until("standby")
    book.send([Member(member="slow"), trade()])
    active.until("stalled")  # It still answers, and shows no old figures.
    book.until_trades(1)
    active.until("active")
    assert "on standby" not in active.log and "active at seq" not in standby.log


def test_engine_that_has_truly_stopped_loses_the_book(book):
    stopped = book.start("--event-timeout", "1", program=FAULTY).until("active")
    standby = book.start().until("standby")
    book.send([Member(member="endless"), trade()])
    assert stopped.process.wait(60) == 1
    assert "the engine has spent 1 s on event" in stopped.log.splitlines()[-1]
    standby.until("active")
    book.until_trades(1)


def test_event_that_raises_is_named_and_once_skipped_stays_skipped_for_every_reader(book):
    first = book.start(program=FAULTY).until("active")
    book.send(trade())
    book.until_trades(1)
    book.send([collateral("A", 10**6), Member(member="poison"), trade("C")])
    assert first.process.wait(60) == 1
    last_words = first.log.splitlines()[-1]
    assert "ZeroDivisionError" in last_words and "trades[0] offset 1 item 1" in last_words and "poison" in last_words
    seq = last_words.split("--skip-event ")[1].split(".")[0]
    assert book.until_trades(1).seq < int(seq) - 1  # Nothing of the half entry is out.

    skipping = book.start("--skip-event", seq, program=FAULTY).until("active")
    book.until_trades(2)
    assert [(each["seq"], each["reason"]) for each in book.read("rejects")] == [(int(seq), "skipped")]
    assert f"--skip-event {seq}" in [entry["source"] for entry in book.read("journal")]

    heir = book.start(program=FAULTY).until("standby")  # With no flag, and no snapshot from after the event.
    skipping.stop()
    book.send(trade())
    book.until_trades(3)
    assert {margin["member"] for margin in book.read("margins")} == {"A", "B", "C"}
    assert_told_once_and_in_turn(book, heir.until("active"))
    assert book.command("verify", program=FAULTY).returncode == 0


def test_event_that_has_been_published_cannot_be_skipped(book, caplog):
    engine = book.run_engine()
    book.run_ingest()
    book.send(trade())
    seq = book.until_trades(1).seq
    engine.stop()
    book.run_engine(skips=range(1, seq + 1))
    eventually(lambda: f"--skip-event {seq} comes too late" in caplog.text)
    book.send(trade())
    book.until_trades(2)
    assert book.read("rejects") == []
