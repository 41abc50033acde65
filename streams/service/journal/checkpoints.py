"""Checkpoints, which say how far a book has been published, and by which version of the model.

A checkpoint is a header of the last `risk` message of each publication, so it is committed with what it describes.
"""

import asyncio
import math
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Any

import msgspec
from msgspec.structs import asdict

from riskcore.outputs import Alert
from streams.history.alerts import parse_alert
from streams.service.journal.reader import JournalReader
from streams.service.journal.snapshots import Lineage
from streams.service.kafka.failures import journal_hole_error
from streams.service.kafka.topics import Topics, bounds

_HEADER = "crowdix-journal"
_RECENT_RECORDS = 256
"""How far before the end of `risk` a follower starts to look for a checkpoint."""
_POLL_SECONDS = 0.05


class UpgradeMarker(msgspec.Struct, frozen=True):
    """Where a version of the model took over the book, and where the journal holds its snapshot of that point."""

    model: int
    """The version that took over."""
    offset: int
    """The first journal offset that this version applied. Everything before it was published by another."""
    seq: int
    """The number of the last event before the takeover."""
    first_record: int
    """The journal offset at which the snapshot starts. It lies behind any input that was waiting to be applied."""
    last_record: int
    """The journal offset of the snapshot's last record."""


class StoredSnapshot(msgspec.Struct, frozen=True):
    """Where a snapshot is in the topic of snapshots, and how old it is."""

    first_record: int
    """The offset at which it starts."""
    written: float
    """When it was written, in POSIX seconds."""


class Checkpoint(msgspec.Struct, frozen=True):
    """How far the journal has been published, with what else a reader needs to reach the published figures."""

    journal_id: str
    """The id of the journal's topic. Offsets mean nothing in a topic that has been made again."""
    offset: int
    """Everything that the journal gives before this offset has been published."""
    seq: int
    """The number of the last event that has been published."""
    upgrade_marker: UpgradeMarker | None = msgspec.field(default=None, name="stamp")
    """The latest upgrade marker. Version 1 of the model wrote none."""
    closes_from: int | None = None
    """The journal offset from which readers close days by the setting `close_time`, or None if they do not yet."""
    skipped: tuple[int, ...] = ()
    """The seqs of the published events that were skipped with `--skip-event`."""
    snapshot: StoredSnapshot | None = None
    """The newest snapshot that the engine knew of."""
    event_offsets: dict[str, int] = msgspec.field(default_factory=dict, name="places")
    """By input, the last event offset read from its first partition. It tells a sender that its events are applied."""

    @property
    def model(self) -> int:
        """The version of the model that published this."""
        return self.upgrade_marker.model if self.upgrade_marker else 1

    @property
    def lineage(self) -> Lineage:
        return Lineage(self.journal_id, self.upgrade_marker.first_record if self.upgrade_marker else None)

    def configure(self, reader: JournalReader) -> JournalReader:
        """Has the reader skip events and close days as the publishing engine did, and returns it."""
        reader.skips = self.skipped
        reader.closes_from = math.inf if self.closes_from is None else self.closes_from
        return reader

    def header(self) -> tuple[str, bytes]:
        """Encodes the checkpoint as a Kafka header.

        The header's offset always lies past the start of the upgrade marker. Release 0.1.0 cannot read a marker, so it
        stops there as it recovers, and does not publish the input that lies before the marker.
        """
        past_marker = self.upgrade_marker.first_record + 1 if self.upgrade_marker else 0
        offset = max(self.offset, past_marker)
        fields: dict[str, Any] = asdict(self) | {"offset": offset, "too_far_by": offset - self.offset}
        return _HEADER, msgspec.json.encode(_CheckpointHeader(**fields))


class _CheckpointHeader(Checkpoint, frozen=True):
    """A checkpoint as it is stored. See `Checkpoint.header`."""

    too_far_by: int = 0
    """How much the stored `offset` exceeds the true one."""


async def last_checkpoint(topics: Topics) -> Checkpoint:
    """Returns the checkpoint of the last committed publication, or one at offset 0 if there has been none.

    It waits for an open transaction to be decided, and raises if `risk` has lost its last checkpoint.
    """
    # The alert is read first, so that the checkpoint covers it even if another engine is publishing meanwhile.
    last_alert, _ = await topics.last("alerts", alert_of)
    found, first_kept = await topics.last("risk", _checkpoint_of)
    checkpoint = found or Checkpoint(topics.id("journal"), offset=0, seq=0)
    all_were_deleted = found is None and first_kept > 0
    alerts_are_ahead = last_alert is not None and last_alert.seq > checkpoint.seq
    if all_were_deleted or alerts_are_ahead:
        raise journal_hole_error(
            f"{topics.name('risk')} has lost its last message, so it is unknown which calls were published"
        )
    return checkpoint


async def checkpoints(topics: Topics) -> AsyncGenerator[Checkpoint | None, None]:
    """Yields the latest known checkpoint several times a second, or None until there is one.

    It does not wait for an open transaction, which may be a dead engine's. An engine that is about to publish must
    therefore use `last_checkpoint`.
    """
    partition = topics.partition("risk")
    latest = None
    async with topics.cluster.consumer() as consumer:
        consumer.assign([partition])
        first, end = await bounds(consumer, partition)
        consumer.seek(partition, max(first, end - _RECENT_RECORDS))
        while True:
            fetch = await consumer.getmany(timeout_ms=20)
            latest = _newest_checkpoint(fetch.get(partition, [])) or latest
            position = await consumer.position(partition)
            if position >= max(end, consumer.last_stable_offset(partition) or 0):
                yield latest
                await asyncio.sleep(_POLL_SECONDS)


async def recent_checkpoint(topics: Topics) -> Checkpoint | None:
    """Returns the latest known checkpoint, without waiting for an open transaction."""
    async with aclosing(checkpoints(topics)) as latest:
        return await anext(latest)


def alert_of(record: Any) -> Alert | None:
    """Returns the alert in a Kafka record, or None if Crowdix did not write it."""
    return parse_alert(record.value)


def _newest_checkpoint(records: Sequence[Any]) -> Checkpoint | None:
    for record in reversed(records):
        if checkpoint := _checkpoint_of(record):
            return checkpoint
    return None


def _checkpoint_of(record: Any) -> Checkpoint | None:
    """Returns the checkpoint in the headers of a `risk` record, or None if it carries none."""
    header = dict(record.headers).get(_HEADER)
    if not header:
        return None
    fields = asdict(msgspec.json.decode(header, type=_CheckpointHeader))
    fields["offset"] -= fields.pop("too_far_by")
    return Checkpoint(**fields)
