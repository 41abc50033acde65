"""Writes and reads the upgrade marker, with which a version of the model takes over a book. A new book gets one too.

A recovery replays the journal without publishing, and trusts that it reaches what was published. Under another formula
it does not. So an engine that finds a book published by another version of the model does this:

1. Replay the journal up to the last publication.
2. Take the open calls and the alert levels from the alerts topic, in place of those that the replay gave.
3. Write a snapshot of itself into the journal, where it is kept as long as the events are. That is the upgrade marker,
   from which every later recovery and audit descends.
4. Publish a checkpoint that names the marker, in the same transaction as the alerts that the upgrade causes.

The marker counts only after the last step. An engine that fails sooner leaves records that readers pass over, and the
next engine starts again. Release 0.1.0 stops at any such record.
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
    topics: Topics, producer: Any, reader: JournalReader, snapshot_alert_state: AlertState, old_version: int
) -> UpgradeMarker:
    """Upgrades the reader's engine from `old_version` of the model, and writes its snapshot into the journal.

    The reader must be at the last publication, and the engine that made it must have been fenced.
    `snapshot_alert_state` is the alert state that the reader was loaded with. It stands in for deleted alerts.
    """
    if reader.engine.seq:
        alert_state = await _published_alert_state(topics, snapshot_alert_state)
        reader.engine.upgrade(alert_state, old_version)
    captured = capture(reader, Lineage(topics.id("journal")))
    chunks = await asyncio.to_thread(to_records, captured)
    offsets = await topics.write(producer, "journal", map(upgrade_record, chunks))
    return UpgradeMarker(
        model=model.VERSION,
        offset=reader.progress.offset,
        seq=reader.engine.seq,
        first_record=offsets[0],
        last_record=offsets[-1],
    )


async def read_upgrade_marker(topics: Topics, marker: UpgradeMarker) -> JournalReader:
    """Loads the reader whose snapshot the marker holds."""
    chunks = []
    async for record in topics.read("journal", marker.first_record, marker.last_record + 1):
        if chunk := upgrade_chunk(record.value):  # Ingest may have written entries in between.
            chunks.append((record.offset, chunk))
    # `from_records` is a generator, so `dict` does the decoding, on another thread.
    readers = await asyncio.to_thread(dict, from_records(chunks, Lineage(topics.id("journal"))))
    if marker.first_record not in readers:
        raise CrowdixError(
            f"the upgrade marker of model version {marker.model}, at offset {marker.first_record} of the journal, "
            "cannot be read. Run the release that wrote it, or a later one. See 'Going back' in docs/upgrades.md"
        )
    return readers[marker.first_record]


async def _published_alert_state(topics: Topics, snapshot_alert_state: AlertState) -> AlertState:
    """Rebuilds the alert state from the alerts topic. If its start is deleted, it builds on the snapshot's state."""
    kept = await topics.bounds("alerts")
    if kept.start:
        consequence = "any that came after the last snapshot may be told again"
        logger.warning("the alerts before offset %d were deleted: %s", kept.start, consequence)
        alert_state = snapshot_alert_state
    else:
        alert_state = AlertState()
    async for record in topics.read("alerts", kept.start, kept.stop):
        if alert := alert_of(record):
            alert_state.apply_published(alert)
    return alert_state
