"""Writes a sample of each format as this release stores it: `python -m tests.formats.store tests/formats/version-N`."""

import asyncio
import json
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

import msgspec
from redis import Redis as Client

from deploy.local import Redis
from riskcore import Settings
from riskcore.events import Amend, CallAction, Instrument, MarketFactors
from streams.history.records import HistoryWriter
from streams.inputs.decoding import decode_record
from streams.service.journal import snapshots
from streams.service.journal.format import (
    EVENT_OFFSETS_PER_RECORD,
    encode_entry,
    entry_of_several_sources,
    new_entry,
    upgrade_record,
)
from streams.service.journal.reader import JournalReader
from streams.sinks.redis_server import RedisServer
from streams.sinks.redis_view import RedisView
from tests.support.events import at, close, collateral, price, settings, trade
from tests.support.histories import ONE_OF_EACH

BOOK = JOURNAL_ID = "sample"
LINEAGE = snapshots.Lineage(JOURNAL_ID)
STANDING = [
    settings(assume_funded=True, settlement_days=5),
    close(2, X=8),
    collateral("A", 50, day=3, asset="SEK"),
    trade("F", "G", 9000, 8, day=3, id="crowd"),
    trade(None, None, member="F", side="buy", instrument="LONE", day=3, id="long ago"),
    Instrument(instrument="NORSK", currency="NOK"),
    trade(instrument="NORSK", day=3, id="no rate"),
    MarketFactors(time=at(3), values={"vix": Decimal(50)}),
    settings(margin_method="comargin", scenario_count=100, default_fund=1),
    price(8, day=4),
    trade("F", "G", "0.123457", "8.01", day=4, id="dust"),
    trade(None, None, member="H", side="sell", instrument="FRESH", day=4, id="just now"),
]
"""After these an alert of every kind that can stand does, one call is overdue and one is not."""
LATER = [
    CallAction(call_id="35-F", action="acknowledge", by="desk", reason="they have rung back"),
    trade(id="a", buyer_account="clients"),
    trade(id="yet to come"),
    Amend(time=at(4), instrument="X", trade_id="d", price=Decimal(12)),
    trade("D", "B", 30, 7, day=4, id="e"),
    close(3, Z=9),
    close(4),
    trade("I", "J", day=5, id="f"),
]
MANY = [trade(quantity=1, id=str(number)) for number in range(5_000)]
"""More than fill a page of the trade store."""


def _entry(events, first_offset):
    event_offsets = [(first_offset + n) * EVENT_OFFSETS_PER_RECORD for n in range(len(events))]
    return new_entry("crowdix.sample.trades", events, source_id="topic", event_offsets=event_offsets)


def _merged(whole):
    """Every other event is from a second partition."""
    sources = [(whole.source, whole.source_id, partition) for partition in (0, 1)]
    return entry_of_several_sources(
        sources, [n % 2 for n in range(len(whole.events))], whole.events, whole.event_offsets
    )


def _snapshot(reader):
    (record,) = snapshots.to_records(snapshots.capture(reader, LINEAGE))
    return record


async def _view(url, alerts):
    view = RedisView(RedisServer(url), BOOK)
    await view.apply(JOURNAL_ID, 0, [])
    await view.apply(JOURNAL_ID, 0, list(enumerate(map(msgspec.json.encode, alerts))))
    await view.close()


def store(folder):
    folder.mkdir()
    first = [*ONE_OF_EACH, *STANDING]
    entries = [
        new_entry("opening", [settings(**msgspec.structs.asdict(Settings()))], event_offsets=[0]),
        _entry(first, 0),
        _merged(_entry([first[-1], *decode_record(b"{broken"), *LATER], len(first) - 1)),
    ]
    records, reader, alerts = [record for each in entries for record in encode_entry(each)], JournalReader(), []
    recorder = reader.engine.record()
    for offset, record in enumerate(records):
        alerts += reader.read(offset, record)[0].alerts
        if offset == 1:
            (folder / "snapshot.msgpack").write_bytes(snapshot := _snapshot(reader))
    (folder / "journal.jsonl").write_bytes(b"\n".join([*records, upgrade_record(snapshot)]) + b"\n")
    (folder / "history.msgpack").write_bytes(msgspec.msgpack.encode(HistoryWriter().records(recorder.take())))
    many = JournalReader()
    many.engine.apply(MANY)
    (folder / "pages.msgpack").write_bytes(_snapshot(many))

    with tempfile.TemporaryDirectory() as scratch, Redis(Path(scratch)) as server:
        asyncio.run(_view(server.url, alerts))
        client, key = Client.from_url(server.url, decode_responses=True), f"crowdix:{{{BOOK}}}:"
        keys = {name: client.hgetall(key + name) for name in ("meta", "calls")} | {
            "alerts": client.xrange(key + "alerts")
        }
    (folder / "redis.json").write_text(json.dumps(keys, indent=1) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
