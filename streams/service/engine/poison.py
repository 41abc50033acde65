"""Finds the event on which the engine has failed, and says how to skip it. It would fail every recovery too."""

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

_SEE_MANUAL = "See 'An event that stops the engine' in docs/recovery.md"


class EngineFailed(Exception):
    """The engine has raised an error. It applies events in batches, so `diagnose` has to find which one is to blame."""

    def __init__(self, published: Checkpoint, end: int, skips: Collection[int], error: Exception) -> None:
        super().__init__(repr(error))
        self.published = published
        """The last checkpoint that the engine knew of."""
        self.end = end
        """The journal offset after the last entry that the engine had begun."""
        self.skips = skips
        """The seqs of the events that the engine was skipping."""
        self.__cause__ = error


def stuck_error(seq: int, seconds: float) -> CrowdixError:
    """Returns the error with which a worker exits when its engine has made no progress at about event `seq`."""
    return CrowdixError(
        f"the engine has spent {seconds:g} s on event {seq}, or on one beside it. Raise --event-timeout, or pass over "
        f"it with --skip-event {seq}. {_SEE_MANUAL}"
    )


async def diagnose(topics: Topics, failure: EngineFailed) -> CrowdixError:
    """Returns the error with which the worker exits, which names the event to blame if that can be found.

    It loads the book afresh, and tries the unpublished events again one at a time.
    """
    published = failure.published
    logger.error("the engine has failed; looking for the event", exc_info=failure.__cause__)
    await asyncio.sleep(0)  # Until then the event loop holds the task that failed, and through it the engine.
    _release_broken_engine(failure)
    if failure.end <= published.offset:
        return CrowdixError(
            f"the engine has failed on events that another has published, with {failure}. {_SEE_MANUAL}"
        )
    _, reader = await restore(topics, published)
    reader.skips = failure.skips
    # If the checkpoint has no `closes_from`, the failed engine had set it to this offset as it took over.
    reader.closes_from = min(reader.closes_from, published.offset)
    async with aclosing(topics.read("journal", reader.progress.offset, failure.end)) as records:
        async for record in records:
            entry = reader.advance(record.offset, record.value)
            if record.offset < published.offset:
                await asyncio.to_thread(reader.apply, entry)
            elif error := await asyncio.to_thread(_apply_one_by_one, reader, entry):
                return error
    return CrowdixError(f"the engine has failed with {failure}, but not on a second try; start it again. {_SEE_MANUAL}")


def _release_broken_engine(failure: EngineFailed) -> None:
    """Drops the tracebacks, whose frames hold the broken engine. There may be no room for two engines."""
    failure.__traceback__ = None
    if failure.__cause__:
        failure.__cause__.__traceback__ = None
    gc.collect()


def _apply_one_by_one(reader: JournalReader, entry: Entry) -> CrowdixError | None:
    """Applies an entry's events singly. Returns an error that names the first to fail, or None if none does.

    An event also fails if the figures after it cannot be read or encoded.
    """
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
                    f"To pass over it, start an engine with --skip-event {seq}. {_SEE_MANUAL}"
                )
    return None
