"""Rebuilds a running book as it was last published. This writes nothing to Kafka, and joins no group."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing

from riskcore import Engine, model
from riskcore.comparison import Comparison
from streams.drivers.compare import OUTPUTS, ComparisonRun
from streams.errors import InputError
from streams.reports.folder import staged
from streams.service.journal.checkpoints import Checkpoint, last_checkpoint
from streams.service.journal.reader import JournalReader
from streams.service.journal.recovery import restore
from streams.service.kafka.failures import journal_hole_error
from streams.service.kafka.topics import Topics

logger = logging.getLogger(__name__)


async def published_engine(topics: Topics) -> Engine:
    """Returns an engine at the last committed publication: the newest good snapshot, and the journal after it."""
    published = await _require_checkpoint(topics)
    _, reader = await restore(topics, published)
    async with aclosing(topics.read("journal", reader.progress.offset, published.offset)) as records:
        async for record in records:
            reader.read(record.offset, record.value)
    if reader.engine.seq != published.seq:
        raise journal_hole_error(f"the journal gives {reader.engine.seq} events where {published.seq} were published")
    return reader.engine


async def compare_book(topics: Topics, run: ComparisonRun, changes: Mapping[str, object]) -> Comparison:
    """Runs a comparison of margin methods over as much of the book's past as the journal still holds.

    The settings in `changes` hold for the analysis, and not for the book.
    """
    with staged(run.out, OUTPUTS) as stage:
        published = await _require_checkpoint(topics)
        reader = await _earliest_reader(topics, published)
        recorder = run.plan.recorder(reader.engine, changes)
        first_seq = reader.engine.seq
        async with aclosing(topics.read("journal", reader.progress.offset, published.offset)) as records:
            async for record in records:
                entry = reader.advance(record.offset, record.value)
                # `all` drives the generator on another thread, and stops it once the run has reached its last day.
                # A close takes seconds, in which the consumer must still answer its broker.
                steps = (run.apply(recorder, part.events, part.origin, part.received) for part in reader.parts(entry))
                wants_more = await asyncio.to_thread(all, steps)
                run.progress(reader.progress.offset, published.offset)
                if not wants_more:
                    break

        start = "a snapshot, since its start has been deleted" if first_seq else "its start"
        span = f"events {first_seq + 1:,} to {recorder.engine.seq:,}"
        source = f"The history is the journal of book {topics.book}, from {start}: {span}."
        run.show(source)
        marker = published.upgrade_marker
        if marker and marker.seq > first_seq:
            run.warn(f"Up to event {marker.seq:,} the book had another model, so its margins may differ.")
        return run.finish(recorder, stage, source)


async def _earliest_reader(topics: Topics, published: Checkpoint) -> JournalReader:
    """Returns a reader at the journal's first record if that is still kept, and otherwise the earliest there is.

    A comparison need not reach the published figures, so it goes back past any upgrade marker.
    """
    _, reader = await restore(topics, published, earliest=True)
    kept = await topics.bounds("journal")
    return published.configure(JournalReader()) if kept.start == 0 else reader


async def _require_checkpoint(topics: Topics) -> Checkpoint:
    """Returns the last checkpoint. Raises if nothing has been published, and warns if another model published it."""
    published = await last_checkpoint(topics)
    if not published.seq:
        raise InputError(f"book {topics.book} has published nothing yet; start `crowdix run`, or name files of TRADES")
    if published.model != model.VERSION:
        versions = f"model version {published.model}, and this release has {model.VERSION}"
        logger.warning("book %s was published by %s: its figures may differ from these", topics.book, versions)
    return published
