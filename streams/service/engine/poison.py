"""An event on which the engine fails would fail every recovery too. This finds it, and names a way past."""

import asyncio
import gc
import logging
from collections.abc import Collection
from contextlib import aclosing

import msgspec

from riskcore.outputs import excerpt
from streams.errors import CrowdixError
from streams.service.journal.checkpoints import Checkpoint
from streams.service.journal.format import Entry
from streams.service.journal.reader import JournalReader
from streams.service.journal.recovery import restore
from streams.service.kafka.topics import Topics

logger = logging.getLogger(__name__)

_SEE = "See 'An event that stops the engine' in docs/recovery.md"


class EngineFailed(Exception):
    """The engine raised before it was past the journal's offset `end`. It works in batches, so not where."""

    def __init__(self, published: Checkpoint, end: int, skips: Collection[int], error: Exception) -> None:
        super().__init__(repr(error))
        self.published, self.end, self.skips, self.__cause__ = published, end, skips, error


def stuck(seq: int, seconds: float) -> CrowdixError:
    return CrowdixError(
        f"the engine has spent {seconds:g} s on event {seq}, or on one beside it. Raise --event-timeout, or pass over "
        f"it with --skip-event {seq}. {_SEE}"
    )


async def diagnose(topics: Topics, failure: EngineFailed) -> CrowdixError:
    """Tries the unpublished events again one at a time, on a copy that is loaded afresh."""
    published, cause = failure.published, failure.__cause__
    logger.error("the engine has failed; looking for the event", exc_info=cause)
    failure.__traceback__ = None
    if cause:
        cause.__traceback__ = None  # It holds the broken engine, and there may be no room for two.
    gc.collect()
    if failure.end <= published.offset:
        return CrowdixError(f"the engine has failed on events that another has published, with {failure}. {_SEE}")
    _, reader = await restore(topics, published)
    reader.skips, reader.closes_from = failure.skips, min(reader.closes_from, published.offset)
    async with aclosing(topics.read("journal", reader.progress.offset, failure.end)) as records:
        async for record in records:
            entry = reader.advance(record.offset, record.value)
            if record.offset < published.offset:
                await asyncio.to_thread(reader.apply, entry)
            elif found := await asyncio.to_thread(_one_by_one, reader, entry):
                return found
    return CrowdixError(f"the engine has failed with {failure}, but not on a second try; start it again. {_SEE}")


def _one_by_one(reader: JournalReader, entry: Entry) -> CrowdixError | None:
    engine = reader.engine
    for part in reader.parts(entry):
        for index, event in enumerate(part.events):
            seq = engine.seq + 1
            try:
                engine.apply([event], received=part.received)
                msgspec.json.encode(engine.figures())
            except Exception as error:
                text = excerpt(msgspec.json.encode(event).decode())
                return CrowdixError(
                    f"the engine fails with {error!r} on event {seq}, from {part.origin(index)}: {text}. "
                    f"To pass over it, start an engine with --skip-event {seq}. {_SEE}"
                )
    return None
