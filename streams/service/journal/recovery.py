"""Where a reader of the journal can start: at a snapshot, at the last stamp, or at the journal's first record."""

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
from streams.service.kafka.failures import hole
from streams.service.kafka.topics import Topics

logger = logging.getLogger(__name__)

KEPT = 3


async def stored_records(topics: Topics, start: int = 0) -> list[Any]:
    kept = await topics.bounds("snapshots")
    start = min(max(start, kept.start), kept.stop)
    return [record async for record in topics.read("snapshots", start, kept.stop)]


async def restore(topics: Topics, published: Checkpoint, *, earliest: bool = False) -> tuple[Any, JournalReader]:
    """The newest reader, or the earliest, from which the journal leads with no hole to what has been published.

    None is from before the last stamp, since what another model made of the events before it cannot be computed again.
    With the reader comes the first record of its snapshot, if it is from one.
    """
    name, kept, upgrade_marker = topics.name("journal"), await topics.bounds("journal"), published.upgrade_marker
    if published.journal_id != topics.id("journal") or published.offset > kept.stop:
        raise hole(f"{name} no longer holds the events behind the published figures")
    has_origin = kept.start <= (upgrade_marker.offset if upgrade_marker else 0)

    async def from_snapshots(start: int) -> tuple[Any, JournalReader] | None:
        stored = {each.offset: each for each in await stored_records(topics, start)}
        readers = from_records([(offset, record.value) for offset, record in stored.items()], published.lineage)
        usable = ((stored[at], each) for at, each in readers if kept.start <= each.progress.offset <= published.offset)
        found = await asyncio.to_thread(deque, islice(usable, None if earliest else 1), 1)
        return (found[0][0], published.guide(found[0][1])) if found else None

    # A snapshot can be gigabytes, so older ones are read only if the last that was published will not do.
    starts = {0, published.snapshot.first_record} if published.snapshot and not earliest else {0}
    for start in () if earliest and has_origin else sorted(starts, reverse=True):
        if found := await from_snapshots(start):
            return found
    if not has_origin:
        raise hole(f"{name} starts at offset {kept.start}, and no good snapshot reaches that far")
    return None, published.guide(
        await read_upgrade_marker(topics, upgrade_marker) if upgrade_marker else JournalReader()
    )


class Snapshots:
    """The topic of snapshots, as one engine uses it."""

    def __init__(self, topics: Topics, newest: StoredSnapshot | None = None) -> None:
        self._topics, self.newest = topics, newest
        self._good = [newest.first_record] if newest else []
        """Where the snapshots start that this engine knows of."""

    async def write(self, producer: Any, captured: list[bytes], on_progress: Callable[[], None] = lambda: None) -> None:
        records = await asyncio.to_thread(to_records, captured, on_progress)
        offsets = await self._topics.write(producer, "snapshots", records, on_progress)
        self._good, self.newest = [*self._good, offsets[0]][-KEPT:], StoredSnapshot(offsets[0], time.time())
        # As soon as there is one to fall back on, or an engine that often restarts would never delete any.
        if len(self._good) > 1:
            await asyncio.to_thread(self._delete_before, self._good[0])

    def _delete_before(self, offset: int) -> None:
        try:
            with self._topics.cluster.admin() as admin:
                admin.delete_records({kafka.TopicPartition(self._topics.name("snapshots"), 0): offset})
        except CrowdixError as error:
            logger.warning("old snapshots were not deleted: %s", error)
