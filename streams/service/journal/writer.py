"""Writes entries to the journal."""

from collections.abc import Mapping
from typing import Any

import msgspec

from riskcore import Settings
from riskcore.events import SettingsChange
from streams.service.journal.format import Entry, encode_entry, new_entry
from streams.service.kafka.topics import Topics


async def append_entry(producer: Any, topics: Topics, entry: Entry) -> None:
    """Appends an entry to the journal, and waits until the brokers have acknowledged it.

    The records of a large entry are written one at a time. If one landed after another that had failed, the engine
    would drop the failed one's events as repeats when they came again.
    """
    await topics.write(producer, "journal", encode_entry(entry))


async def open_book(topics: Topics, changes: Mapping[str, Any]) -> None:
    """Starts an empty journal with every setting, so that not even a new default can rewrite its past."""
    kept = await topics.bounds("journal")
    if kept.stop == 0:
        settings = SettingsChange(changes=msgspec.structs.asdict(Settings().changed(changes)))
        async with topics.cluster.producer() as producer:
            # It has an event offset so that, if two workers both write it, the second is dropped as a repeat.
            await append_entry(producer, topics, new_entry("opening", [settings], event_offsets=[0]))
