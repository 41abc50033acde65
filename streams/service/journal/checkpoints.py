"""How far a book has been published, and by which version of the model. It travels as a header of `risk`."""

import asyncio
import math
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

import msgspec
from msgspec.structs import asdict

from riskcore.outputs import Alert
from streams.history.alerts import parse_alert
from streams.service.journal.reader import JournalReader
from streams.service.journal.snapshots import Lineage
from streams.service.kafka.failures import hole
from streams.service.kafka.topics import Topics, bounds

_HEADER = "crowdix-journal"
_RECENT_RECORDS = 256
_POLL_SECONDS = 0.05


class UpgradeMarker(msgspec.Struct, frozen=True):
    """A version of the model took over after event `seq`, and all before the journal's `offset` is another's."""

    model: int
    offset: int
    seq: int
    first_record: int
    """Its own records are later in the journal, behind any input that was waiting."""
    last_record: int


class StoredSnapshot(msgspec.Struct, frozen=True):
    first_record: int
    written: float
    """In POSIX seconds."""


class Checkpoint(msgspec.Struct, frozen=True):
    """Everything that the journal gives before `offset` has been published."""

    journal_id: str
    offset: int
    seq: int
    upgrade_marker: UpgradeMarker | None = msgspec.field(default=None, name="stamp")
    """Version 1 of the model wrote none."""
    closes_from: int | None = None
    """A `JournalReader` needs this and `skipped`, beside the journal, to reach the published figures."""
    skipped: tuple[int, ...] = ()
    snapshot: StoredSnapshot | None = None
    """The newest that the engine knew of."""
    event_offsets: dict[str, int] = msgspec.field(default_factory=dict, name="places")
    """The last place that was read in the first partition of each input, so that a sender can tell when it is heard."""

    @property
    def model(self) -> int:
        return self.upgrade_marker.model if self.upgrade_marker else 1

    @property
    def lineage(self) -> Lineage:
        return Lineage(self.journal_id, self.upgrade_marker.first_record if self.upgrade_marker else None)

    def guide(self, reader: JournalReader) -> JournalReader:
        reader.skips, reader.closes_from = self.skipped, math.inf if self.closes_from is None else self.closes_from
        return reader

    def header(self) -> tuple[str, bytes]:
        # Release 0.1.0 knows no stamps. Pointed past one, it stops there, and does not publish what lies before it.
        offset = max(self.offset, self.upgrade_marker.first_record + 1 if self.upgrade_marker else 0)
        fields: dict[str, Any] = asdict(self) | {"offset": offset, "too_far_by": offset - self.offset}
        return _HEADER, msgspec.json.encode(_CheckpointHeader(**fields))


class _CheckpointHeader(Checkpoint, frozen=True):
    too_far_by: int = 0


def _checkpoint_of(record: Any) -> Checkpoint | None:
    if not (text := dict(record.headers).get(_HEADER)):
        return None
    header = msgspec.json.decode(text, type=_CheckpointHeader)
    fields = asdict(header)
    fields["offset"] -= fields.pop("too_far_by")
    return Checkpoint(**fields)


async def last_checkpoint(topics: Topics) -> Checkpoint:
    """Where the last committed publication left off."""
    # In this order, so that the bookmark covers the alert even if another engine is publishing meanwhile.
    alert, _ = await topics.last("alerts", alert_of)
    found, first = await topics.last("risk", _checkpoint_of)
    checkpoint = found or Checkpoint(topics.id("journal"), 0, 0)
    if (not found and first > 0) or (alert and alert.seq > checkpoint.seq):
        raise hole(f"{topics.name('risk')} has lost its last message, so it is unknown which calls were published")
    return checkpoint


async def checkpoints(topics: Topics) -> AsyncGenerator[Checkpoint | None, None]:
    """The latest that is known, several times a second. None until there is one.

    It waits for no open transaction, which may be a dead engine's. So it is not for an engine that is about to publish.
    """
    partition, latest = topics.partition("risk"), None
    async with topics.cluster.consumer() as consumer:
        consumer.assign([partition])
        first, end = await bounds(consumer, partition)
        consumer.seek(partition, max(first, end - _RECENT_RECORDS))
        while True:
            records = (await consumer.getmany(timeout_ms=20)).get(partition, [])
            latest = next(filter(None, map(_checkpoint_of, reversed(records))), latest)
            if await consumer.position(partition) >= max(end, consumer.last_stable_offset(partition) or 0):
                yield latest
                await asyncio.sleep(_POLL_SECONDS)


async def recent_checkpoint(topics: Topics) -> Checkpoint | None:
    async with aclosing(checkpoints(topics)) as latest:
        return await anext(latest)


def alert_of(record: Any) -> Alert | None:
    return parse_alert(record.value)
