"""What a release stored must open, whole, in every later one. Never change a folder here; add one.

These tests pin what was stored: positions, trades, calls, settings and history. They pin no figure that is computed
from those, since a corrected formula may change it. `version-1-standing` was written by release 0.1.0, as `version-1`.
"""

import asyncio
import json
import math
from decimal import Decimal
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np
import pytest
from pytest import approx
from redis import Redis

from riskcore import Engine
from riskcore.events import Amend, Cancel, Clock, Event
from riskcore.state import snapshot
from streams.history.figures import PastFigures
from streams.history.partitions import HISTORY_PARTITIONS, MemoryPartition
from streams.service.journal import snapshots
from streams.service.journal.format import upgrade_chunk
from streams.service.journal.reader import JournalReader
from streams.sinks.redis_server import RedisServer
from streams.sinks.redis_view import RedisView
from tests.formats.store import BOOK, JOURNAL_ID, LATER, LINEAGE, MANY, STANDING
from tests.support.events import at, date, reasons, states, trade
from tests.support.histories import ONE_OF_EACH

SAMPLES = sorted(Path(__file__).parent.glob("version-*"))
# At every sample's snapshot. X has been split 3 for 2, and trade "a" amended to 90.
POSITIONS = {
    ("A", "clients", "X"): 135,
    ("B", "house", "X"): -135,
    ("E", "house", "X"): 10.5,
    ("A", "house", "X"): -10.5,
    ("B", "house", "Z"): 3,
    ("C", "house", "Z"): -3,
    ("C", "house", "W"): 20,
    ("A", "house", "W"): -20,
    ("D", "house", "Q"): -5,
}


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def folder(request):
    return request.param


@pytest.fixture(params=["as stored", "of another release"])
def reader(request, folder, monkeypatch):
    """From the sample's snapshot, with its kernel's arrays and without."""
    if request.param == "of another release":
        monkeypatch.setattr(snapshot, "LAYOUT", "another")
    return opened((folder / "snapshot.msgpack").read_bytes())


def opened(record):
    ((_, reader),) = snapshots.from_records([(0, record)], LINEAGE)
    return reader


def records(folder):
    return (folder / "journal.jsonl").read_bytes().splitlines()


def read_up_to(end, reader, folder):
    stored = list(enumerate(records(folder)))[reader.progress.offset : end]
    return [(each.seq, each.reason) for offset, record in stored for each in reader.read(offset, record)[0].rejects]


def positions(engine):
    book = engine.book()
    cells = zip(*book.quantities.nonzero(), strict=True)
    return {(*book.accounts[column], book.instruments[row]): book.quantities[row, column] for row, column in cells}


def stored_alerts(folder, through_seq):
    alerts = [json.loads(fields["data"]) for _, fields in json.loads((folder / "redis.json").read_text())["alerts"]]
    return [alert for alert in alerts if alert["seq"] <= through_seq]


def test_snapshot_has_the_positions_of_its_journal(reader, folder):
    replayed = JournalReader()
    assert read_up_to(reader.progress.offset, replayed, folder) == []
    assert positions(reader.engine) == positions(replayed.engine)
    assert positions(reader.engine).items() >= POSITIONS.items()
    assert (reader.engine.seq, reader.progress) == (replayed.engine.seq, replayed.progress)


def test_rest_of_the_journal_repeats_corrects_and_settles_trades_from_before_the_snapshot(reader, folder):
    replayed, before = JournalReader(), positions(reader.engine)
    rejects = read_up_to(None, reader, folder)
    assert rejects == read_up_to(None, replayed, folder)
    assert [reason for _, reason in rejects] == ["malformed", "duplicate"]
    assert positions(reader.engine) == positions(replayed.engine) != before
    assert reader.engine.figures().risk.trades == replayed.engine.figures().risk.trades


@pytest.mark.parametrize("folder", SAMPLES[6:], ids=lambda path: path.name)
def test_stored_cost_that_is_finer_than_a_tick_can_be_taken_back_exactly(reader):
    assert reasons(reader.engine.apply([Cancel(time=at(4), instrument="X", trade_id="dust")])) == []
    book = reader.engine.book()
    assert book.costs[book.instruments.index("X"), book.accounts.index(("F", "house"))] == 9000 * 8


def test_stored_trades_can_still_be_corrected(reader):
    amend = Amend(time=at(4), instrument="X", trade_id="a", quantity=Decimal(10))
    cancel = Cancel(time=at(4), instrument="Z", trade_id="b")
    cancelled_early = trade("Y", "Z", id="yet to come")
    assert reasons(reader.engine.apply([amend, cancel, cancelled_early])) == []
    held = positions(reader.engine)
    assert held["A", "clients", "X"] == 15
    assert not [key for key in held if key[2] == "Z" or key[0] == "Y"]


def test_snapshot_has_the_calls_that_its_release_had_told(reader, folder):
    told = {}
    for alert in stored_alerts(folder, reader.engine.seq):
        if alert["kind"] == "margin_call":
            overdue = alert["state"] == "overdue" or told.get(alert["member"], {}).get("overdue", False)
            told[alert["member"]] = {name: alert[name] for name in ("amount", "opened")} | {"overdue": overdue}
            if alert["state"] == "met":
                del told[alert["member"]]
    calls = msgspec.to_builtins(reader.engine.figures().calls)
    assert {call["member"]: {name: call[name] for name in ("amount", "opened", "overdue")} for call in calls} == told
    assert told


def test_snapshot_has_every_other_alert_that_stood(reader, folder):
    last = {}
    for alert in stored_alerts(folder, reader.engine.seq):
        last[alert["kind"], alert.get("date") or alert.get("instrument") or alert.get("missing") or ""] = alert["state"]
    raised = {key for key, state in last.items() if state == "raised"}
    stood = {(kind, name) for kind, name in raised if kind not in ("price_jump", "unmatched_correction")}
    told = reader.engine.alert_state
    assert {(kind, name) for kind, names in told.raised.items() for name in names} == stood
    assert told.crowding == last.get(("crowding", ""), "normal").replace("cleared", "normal")


@pytest.mark.parametrize("folder", SAMPLES[1:], ids=lambda path: path.name)
def test_snapshot_goes_on_with_imbalances_and_with_calls_under_assumed_funding(reader):
    assert len([kind for kind, names in reader.engine.alert_state.raised.items() if names]) == 6
    assert states(reader.engine.apply([Clock(seconds=899)]), "imbalance") == []
    other_side = trade(None, None, member="G", side="sell", instrument="LONE", day=3, id="long ago")
    outcome = reader.engine.apply([Clock(seconds=1), other_side, trade("new", "G", day=4)])
    told = [(each.instrument, each.state, each.quantity) for each in outcome.alerts if each.kind == "imbalance"]
    assert told == [("FRESH", "raised", -100), ("LONE", "cleared", 0)]
    assert states(outcome, "margin_call", "new") == ["opened"]


def test_snapshot_has_the_settings_of_its_journal(reader, folder):
    events = [event for record in records(folder)[:2] for event in json.loads(record)["events"]]
    changes = {key: value for event in events if event["type"] == "settings" for key, value in event["changes"].items()}
    assert msgspec.to_builtins(reader.engine.settings).items() >= changes.items()
    assert changes["margin_rule"] == "smooth_transition"


def test_snapshot_has_its_history_and_reference_data(reader):
    book = reader.engine.book()
    x = book.instruments.index("X")
    returns = [math.log(11 / 9), math.log(8 / (11 * 2 / 3))][: len(book.history)]
    variance = 0.94 * 0.03**2
    for each in returns:
        variance = 0.94 * variance + 0.06 * each**2
    assert (book.history[:, x].tolist(), book.covariance[x, x]) == (approx(returns), approx(variance))
    assert returns and book.last_close.quantities.any() and book.previous_requirements.any()
    assert (book.profiles["A"].parent, book.terms["W"].right, book.in_stress) == ("B", "put", True)
    assert (book.factors, book.stresses) == ({"tech": {"X": 1}}, {"crash": {"*": -0.3}})


@pytest.mark.parametrize("folder", SAMPLES[1:4], ids=lambda path: path.name)
def test_foreign_variance_that_had_the_rate_in_it_is_raised_to_that_of_a_new_listing(reader):
    book = reader.engine.book()
    foreign = [book.instruments.index(name) for name in "QZ"]
    assert book.covariance.diagonal()[foreign].min() == approx(0.03**2)
    assert np.linalg.eigvalsh(book.covariance).min() >= 0


def test_snapshot_knows_the_trades_in_its_pages(folder):
    engine = opened((folder / "pages.msgpack").read_bytes()).engine
    assert reasons(engine.apply(MANY)) == ["duplicate"] * len(MANY)


@pytest.mark.parametrize("folder", SAMPLES[2:], ids=lambda path: path.name)
def test_upgrade_marker_in_the_journal_opens(folder):
    (chunk,) = filter(None, map(upgrade_chunk, records(folder)))
    assert positions(opened(chunk).engine).items() >= POSITIONS.items()


@pytest.mark.parametrize("folder", SAMPLES[5:], ids=lambda path: path.name)
def test_stored_history_has_each_close_with_its_positions_and_draws_a_chart(folder):
    partitions = [MemoryPartition() for _ in HISTORY_PARTITIONS]
    for number, record in msgspec.msgpack.decode((folder / "history.msgpack").read_bytes()):
        partitions[number].append(record)
    past = PastFigures([partition.open for partition in partitions])

    async def look():
        digests = [each async for each in past.chart_points("week", at(5).timestamp())]
        return await past.at_close("B", date(1)), digests

    figures, digests = asyncio.run(look())
    assert {(each.instrument, each.quantity) for each in figures.positions} == {("X", -135), ("Z", 3)}
    assert (figures.closed, figures.call.member) == (date(1), "B")
    assert figures.requirement in [each.of("B")[0] for each in digests if each.of("B")]


def test_stored_redis_view_is_continued_and_not_rebuilt(folder, redis_server):
    stored, redis = json.loads((folder / "redis.json").read_text()), Redis.from_url(redis_server.url)
    key = f"crowdix:{{{BOOK}}}:"
    redis.delete(key + "meta", key + "calls", key + "alerts")
    redis.hset(key + "meta", mapping=stored["meta"])
    redis.hset(key + "calls", mapping=stored["calls"])
    for entry_id, fields in stored["alerts"]:
        redis.xadd(key + "alerts", fields, id=entry_id)
    member, count = min(stored["calls"]), len(stored["alerts"])
    met = msgspec.json.encode(json.loads(stored["calls"][member]) | {"state": "met"})

    async def add():
        view = RedisView(RedisServer(redis_server.url), BOOK)
        try:
            return await view.apply(JOURNAL_ID, await view.apply(JOURNAL_ID, 0, []), [(count, met)])
        finally:
            await view.close()

    assert asyncio.run(add()) == redis.xlen(key + "alerts") == count + 1
    assert {name.decode() for name in redis.hkeys(key + "calls")} == stored["calls"].keys() - {member}


def test_newest_sample_is_of_the_current_version_and_a_new_one_would_hold_every_type_of_event():
    assert SAMPLES[-1].name == f"version-{snapshot.VERSION}"
    assert {type(event) for event in ONE_OF_EACH + STANDING + LATER} == set(get_args(Event))
    assert Engine().apply(ONE_OF_EACH + STANDING).rejects == []
