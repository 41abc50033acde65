"""Finds where a reader of the journal can start, and keeps the topic of snapshots for that purpose.

A reader starts at a snapshot, at the last upgrade marker, or at the first record of a journal that has no marker.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import Any

import kafka

from streams.errors import CrowdixError
from streams.service.journal.checkpoints import Checkpoint, StoredSnapshot
from streams.service.journal.reader import JournalReader
from streams.service.journal.snapshots import from_records, to_records
from streams.service.journal.upgrades import read_upgrade_marker
from streams.service.kafka.failures import journal_hole_error
from streams.service.kafka.topics import Topics

logger = logging.getLogger(__name__)

SNAPSHOTS_KEPT = 3
"""How many snapshots an engine keeps."""


async def restore(topics: Topics, published: Checkpoint, *, earliest: bool = False) -> tuple[Any, JournalReader]:
    """Loads the newest reader, or the earliest, from which the journal leads with no hole to what has been published.

    Returns the first Kafka record of the snapshot that was used, or None if none was, and the reader. A reader never
    starts before the last upgrade marker, since what another model made of those events cannot be computed again.
    """
    name = topics.name("journal")
    kept = await topics.bounds("journal")
    if published.journal_id != topics.id("journal") or published.offset > kept.stop:
        raise journal_hole_error(f"{name} no longer holds the events behind the published figures")
    marker = published.upgrade_marker
    origin = marker.offset if marker else 0
    has_origin = kept.start <= origin

    if not (earliest and has_origin):  # No snapshot is earlier than the origin.
        # A snapshot can be gigabytes, so older ones are read only if the last that was published will not do.
        starts = {0, published.snapshot.first_record} if published.snapshot and not earliest else {0}
        for start in sorted(starts, reverse=True):
            if found := await _load_snapshot(topics, published, start, kept.start, earliest):
                return found
    if not has_origin:
        raise journal_hole_error(f"{name} starts at offset {kept.start}, and no good snapshot reaches that far")
    reader = await read_upgrade_marker(topics, marker) if marker else JournalReader()
    return None, published.configure(reader)


async def _load_snapshot(
    topics: Topics, published: Checkpoint, start: int, journal_start: int, earliest: bool
) -> tuple[Any, JournalReader] | None:
    """Loads the newest or the earliest usable snapshot from offset `start` on. Returns its first record and its reader.

    A snapshot is usable if the journal still holds what follows it, and it is not ahead of what has been published.
    """
    records = {record.offset: record for record in await stored_records(topics, start)}
    newest_first = from_records([(offset, record.value) for offset, record in records.items()], published.lineage)
    usable = (
        (records[offset], reader)
        for offset, reader in newest_first
        if journal_start <= reader.progress.offset <= published.offset
    )
    candidates = usable if earliest else islice(usable, 1)
    # The generators do the decoding, so they are run on another thread. The deque keeps only the last candidate.
    found = await asyncio.to_thread(deque, candidates, 1)
    if not found:
        return None
    first_record, reader = found[0]
    return first_record, published.configure(reader)


async def stored_records(topics: Topics, start: int = 0) -> list[Any]:
    """Returns the records that the topic of snapshots holds from offset `start` on."""
    kept = await topics.bounds("snapshots")
    start = min(max(start, kept.start), kept.stop)
    return [record async for record in topics.read("snapshots", start, kept.stop)]


class SnapshotWriter:
    """Writes one engine's snapshots to their topic, and deletes the old ones."""

    def __init__(self, topics: Topics, newest: StoredSnapshot | None = None) -> None:
        self._topics = topics
        self.newest = newest
        self._starts = [newest.first_record] if newest else []
        """The first offset of each snapshot that this engine knows to be good, oldest first."""

    async def write(self, producer: Any, captured: list[bytes], on_progress: Callable[[], None] = lambda: None) -> None:
        """Compresses and writes what `capture` has returned. `on_progress` may be called from another thread."""
        records = await asyncio.to_thread(to_records, captured, on_progress)
        offsets = await self._topics.write(producer, "snapshots", records, on_progress)
        self._starts = [*self._starts, offsets[0]][-SNAPSHOTS_KEPT:]
        self.newest = StoredSnapshot(offsets[0], time.time())
        # Deleting begins as soon as there is one to fall back on, or an engine that often restarts would never do it.
        if len(self._starts) > 1:
            await asyncio.to_thread(self._delete_before, self._starts[0])

    def _delete_before(self, offset: int) -> None:
        try:
            with self._topics.cluster.admin() as admin:
                admin.delete_records({kafka.TopicPartition(self._topics.name("snapshots"), 0): offset})
        except CrowdixError as error:
            logger.warning("old snapshots were not deleted: %s", error)
