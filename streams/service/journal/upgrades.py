"""How a version of the model takes over a book, a new one too.

A recovery replays the journal in silence, and trusts that it reaches what was published. Under another formula it does
not. So the engine takes the open calls and alert levels from the alerts topic, and puts a snapshot of itself into the
journal, where it is kept as long as the events are. That is the stamp: every later recovery and audit descends from it.

It counts once a publication names it, and that is also the one with the alerts of the upgrade. An engine that fails
sooner leaves records that are passed over, and the next engine starts again. Release 0.1.0 stops at any of them.
"""

import asyncio
import logging
from typing import Any

from riskcore import model
from riskcore.state.alert_state import AlertState
from streams.errors import CrowdixError
from streams.service.journal.checkpoints import UpgradeMarker, alert_of
from streams.service.journal.format import upgrade_chunk, upgrade_record
from streams.service.journal.reader import JournalReader
from streams.service.journal.snapshots import Lineage, capture, from_records, to_records
from streams.service.kafka.topics import Topics

logger = logging.getLogger(__name__)


async def write_upgrade_marker(
    topics: Topics, producer: Any, reader: JournalReader, remembered: AlertState, version: int
) -> UpgradeMarker:
    """The reader is at the last publication, and the engine that made it, of this `version`, has been fenced.

    `remembered` is what the reader's snapshot had as told. It stands in for alerts that have been deleted.
    """
    if reader.engine.seq:
        reader.engine.upgrade(await _told(topics, remembered), version)
    chunks = await asyncio.to_thread(to_records, capture(reader, Lineage(topics.id("journal"))))
    offsets = await topics.write(producer, "journal", map(upgrade_record, chunks))
    return UpgradeMarker(model.VERSION, reader.progress.offset, reader.engine.seq, offsets[0], offsets[-1])


async def read_upgrade_marker(topics: Topics, marker: UpgradeMarker) -> JournalReader:
    records = topics.read("journal", marker.first_record, marker.last_record + 1)
    chunks = [(record.offset, chunk) async for record in records if (chunk := upgrade_chunk(record.value))]
    readers = await asyncio.to_thread(dict, from_records(chunks, Lineage(topics.id("journal"))))
    if marker.first_record not in readers:
        raise CrowdixError(
            f"the upgrade marker of model version {marker.model}, at offset {marker.first_record} of the journal, "
            "cannot be read. "
            "Run the release that wrote it, or a later one. See 'Going back' in docs/upgrades.md"
        )
    return readers[marker.first_record]


async def _told(topics: Topics, remembered: AlertState) -> AlertState:
    kept = await topics.bounds("alerts")
    if kept.start:
        risk = "any that came after the last snapshot may be told again"
        logger.warning("the alerts before offset %d were deleted: %s", kept.start, risk)
    told = remembered if kept.start else AlertState()
    async for record in topics.read("alerts", kept.start, kept.stop):
        if alert := alert_of(record):
            told.hear(alert)
    return told
