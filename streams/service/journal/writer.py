"""Writes entries to the journal."""

from collections.abc import Mapping
from typing import Any

import msgspec

from riskcore import Settings
from riskcore.events import SettingsChange
from streams.service.journal.format import Entry, encode_entry, new_entry
from streams.service.kafka.topics import Topics


async def append_entry(producer: Any, topics: Topics, whole: Entry) -> None:
    # In order, or the engine would take a record that failed as seen.
    await topics.write(producer, "journal", encode_entry(whole))


async def open_book(topics: Topics, changes: Mapping[str, Any]) -> None:
    """Starts an empty journal with every setting, so that not even a new default can rewrite its past."""
    if (await topics.bounds("journal")).stop == 0:
        settings = SettingsChange(changes=msgspec.structs.asdict(Settings().changed(changes)))
        async with topics.cluster.producer() as producer:
            # With a place, so that if two workers both write it, the second is dropped.
            await append_entry(producer, topics, new_entry("opening", [settings], event_offsets=[0]))
