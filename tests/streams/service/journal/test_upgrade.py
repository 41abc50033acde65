"""A book goes from one version of the model to the next, on a real broker."""

import asyncio
import json
import signal

import msgspec
import pytest

from riskcore import model
from riskcore.events import Clock
from streams.service.client import clients
from streams.service.client.audit import Difference
from streams.service.client.verify import verify
from streams.service.engine.publisher import Publisher
from streams.service.journal import recovery, snapshots
from streams.service.journal.checkpoints import last_checkpoint
from streams.service.journal.format import encode_entry, new_entry
from streams.service.journal.reader import JournalReader
from tests.support import eventually, next_model
from tests.support.events import at, close, collateral, price, settings, trade
from tests.support.service import NEXT_MODEL
from tests.support.upgrades import assert_told_once_and_in_turn, calls_by_member

pytestmark = pytest.mark.slow

# Under plain VaR each of these trades needs about 70, and under the next model 280 in WILD and 17 in TAME.
BOOK = [
    settings(margin_scale=0),
    close(0, WILD=10, TAME=10, X=10),
    *(collateral(member, amount) for member, amount in (("opens", 100), ("meets", 50), ("B", 10**6))),
    trade("opens", instrument="WILD"),
    trade("meets", instrument="TAME"),
    trade("stays"),
    trade("grows", instrument="WILD"),
]
DIFFERENCES = [("opens", "opened"), ("meets", "met"), ("grows", "raised")]


def append(book, *events):
    book.send(*encode_entry(new_entry("test", list(events))), role="journal")


def of_the_upgrade(alerts):
    return [(each["member"], each["state"]) for each in alerts if each.get("reason") == "upgrade" and "member" in each]


def published_by(book, version, trades):
    return eventually(lambda: (risk := book.until_trades(trades)).model_version == version and risk)


@pytest.fixture
def upgraded(request, book, monkeypatch):
    """The book as this model has published it, in a process that now has the next model."""
    has_snapshot = getattr(request, "param", True)
    append(book, *BOOK)
    engine = book.run_engine(snapshot_seconds=0 if has_snapshot else 600)
    book.until_trades(4)
    assert eventually(lambda: bool(book.offsets("snapshots")[1]) == has_snapshot)
    assert engine.stop() is None
    next_model.install(monkeypatch.setattr)
    return book


def test_rolling_upgrade_tells_each_call_once_and_in_turn_and_can_go_back(book):
    old = book.start().until("active")
    book.send(*BOOK, trade(id="twice", quantity=1, buyer="B"), trade(id="twice", quantity=1, buyer="B"))
    book.until_trades(5)
    spare, new = book.start("--role", "engine"), book.start(program=NEXT_MODEL)
    spare.until("standby"), new.until("standby")
    first_calls = book.calls_in_redis()
    assert first_calls.keys() == {"meets", "stays", "grows"}

    assert old.stop() == 0
    new.until("active")
    assert spare.state == "standby"
    assert of_the_upgrade(assert_told_once_and_in_turn(book, new)) == DIFFERENCES
    assert book.calls_in_redis()["stays"] == first_calls["stays"]
    assert book.calls_in_redis()["grows"]["opened"] == first_calls["grows"]["opened"]

    book.send(collateral("opens", 1000), Clock(time=at(1, "10:30")), close(1, X=10.1))
    eventually(lambda: [risk for risk in book.read("risk") if risk["closed"] == "2024-01-01"])
    told = calls_by_member(assert_told_once_and_in_turn(book, new))
    assert {member: [each["state"] for each in story] for member, story in told.items()} == {
        "opens": ["opened", "met"],
        "meets": ["opened", "met"],
        "stays": ["opened", "overdue"],
        "grows": ["opened", "raised", "overdue"],
    }
    checked = book.command("verify", program=NEXT_MODEL)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert f"from the upgrade marker of model version {model.VERSION + 1}" in checked.stdout
    assert "none is a repeat" in checked.stdout
    refused = book.command("verify")
    assert refused.returncode == 1 and "Verify it with the release that runs it" in refused.stderr

    assert new.stop() == 0
    back = of_the_upgrade(assert_told_once_and_in_turn(book, spare.until("active")))[len(DIFFERENCES) :]
    assert back == [("meets", "opened")]
    assert len(book.read("rejects")) == 1
    assert asyncio.run(verify(book.topics)).model == model.VERSION


@pytest.mark.parametrize("upgraded", [True, False], indirect=True, ids=["from a snapshot", "from the journal alone"])
def test_input_that_waited_for_the_upgrade_is_judged_event_by_event_after_it(upgraded):
    brief = [trade("brief", id="in"), trade("B", "brief"), trade("brief", id="in"), price(20), price(10)]
    append(upgraded, *brief)
    upgraded.run_engine()
    published_by(upgraded, model.VERSION, 6)
    stamped_at = asyncio.run(verify(upgraded.topics)).first_seq
    later = [each for each in upgraded.read("alerts") if each["seq"] > stamped_at]
    assert of_the_upgrade(later) == DIFFERENCES
    assert [each["state"] for each in calls_by_member(later)["brief"]] == ["opened", "met"]
    assert [each["price"] for each in later if each["kind"] == "price_jump"] == [20, 10]
    assert [each["reason"] for each in upgraded.read("rejects")] == ["duplicate"]


def test_engine_that_fails_between_its_marker_and_its_first_publication_has_told_nothing(upgraded, monkeypatch):
    before = upgraded.read("alerts")
    with monkeypatch.context() as failing:
        failing.setattr(Publisher, "publish", lambda *_: 1 / 0)
        assert isinstance(upgraded.run_engine().failure(), ZeroDivisionError)
    assert upgraded.read("alerts") == before

    upgraded.run_engine()
    published_by(upgraded, model.VERSION, 4)
    assert of_the_upgrade(upgraded.read("alerts")) == DIFFERENCES
    assert [each["model"] for each in upgraded.read("journal") if each["source"] == "stamp"][1:] == [model.VERSION] * 2
    asyncio.run(verify(upgraded.topics))


def test_upgrade_outlasts_every_snapshot_since_the_marker_has_its_own(upgraded):
    written = upgraded.offsets("snapshots")[1]
    engine = upgraded.run_engine()
    first = published_by(upgraded, model.VERSION, 4)
    eventually(lambda: upgraded.offsets("snapshots")[1] > written)
    assert engine.stop() is None
    alerts = upgraded.read("alerts")
    upgraded.delete_before("snapshots", upgraded.offsets("snapshots")[1])

    append(upgraded, trade("B", "B"))
    upgraded.run_engine()
    assert upgraded.until_trades(5).margin_a == pytest.approx(first.margin_a, rel=1e-12)
    assert upgraded.read("alerts") == alerts
    asyncio.run(verify(upgraded.topics))

    from_the_start = JournalReader()
    for offset, record in enumerate(clients.tail(upgraded.topics, "journal", from_start=True, follow=False)):
        from_the_start.read(offset, record)
    assert from_the_start.engine.figures().risk.margin_a < 0.95 * first.margin_a


def test_calls_whose_alerts_were_deleted_are_not_opened_again(upgraded):
    upgraded.delete_before("alerts", upgraded.offsets("alerts")[1])
    upgraded.run_engine()
    published_by(upgraded, model.VERSION, 4)
    assert of_the_upgrade(upgraded.read("alerts")) == DIFFERENCES


def test_release_that_cannot_read_the_marker_stops_and_publishes_nothing(upgraded, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(snapshots, "VERSION", snapshots.VERSION + 1)
        engine = upgraded.run_engine()
        published_by(upgraded, model.VERSION, 4)
        assert engine.stop() is None
    monkeypatch.undo()
    published = upgraded.read("risk")
    assert "See 'Going back' in docs/upgrades.md" in str(upgraded.run_engine().failure())
    assert upgraded.read("risk") == published


@pytest.mark.parametrize(
    ("change", "named"),
    [({}, "published twice"), ({"id": "another"}, "opened out of turn, since member 'grows' has an open call")],
)
def test_verify_finds_a_repeat_from_before_the_marker(upgraded, change, named):
    upgraded.send(msgspec.json.encode(upgraded.read("alerts")[-1] | change), role="alerts")
    upgraded.run_engine()
    published_by(upgraded, model.VERSION, 4)
    with pytest.raises(Difference, match=named):
        asyncio.run(verify(upgraded.topics))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_worker_that_is_stopped_under_load_leaves_a_snapshot_of_its_last_publication(book, number):
    worker = book.start().until("active")
    book.send(*([trade(quantity=1 + n % 7) for n in range(500)] for _ in range(20)))
    eventually(lambda: json.loads(worker.get("/api/v1/risk"))["trades"])
    assert worker.stop(number) == 0

    published = asyncio.run(last_checkpoint(book.topics))
    record, reader = asyncio.run(recovery.restore(book.topics, published))
    assert record and (reader.progress.offset, reader.engine.seq) == (published.offset, published.seq)
    assert f"left a snapshot at seq {published.seq}" in worker.log
