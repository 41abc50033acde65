"""A running book as it was last published, rebuilt by a bystander who writes nothing and joins no group."""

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
from streams.service.kafka.failures import hole
from streams.service.kafka.topics import Topics

logger = logging.getLogger(__name__)


async def published_engine(topics: Topics) -> Engine:
    """The newest good snapshot, with the journal replayed up to the last committed publication."""
    published = await _checkpoint(topics)
    _, reader = await restore(topics, published)
    async with aclosing(topics.read("journal", reader.progress.offset, published.offset)) as records:
        async for record in records:
            reader.read(record.offset, record.value)
    if reader.engine.seq != published.seq:
        raise hole(f"the journal gives {reader.engine.seq} events where {published.seq} were published")
    return reader.engine


async def compare_book(topics: Topics, run: ComparisonRun, changes: Mapping[str, object]) -> Comparison:
    """On as much of its past as the journal still holds. `changes` hold for the analysis, and not for the book."""
    with staged(run.out, OUTPUTS) as stage:
        published = await _checkpoint(topics)
        _, reader = await restore(topics, published, earliest=True)
        if (await topics.bounds("journal")).start == 0:
            # A comparison need not reach the published figures, so it goes back past any stamp.
            reader = published.guide(JournalReader())
        recorder, first_seq = run.plan.recorder(reader.engine, changes), reader.engine.seq
        async with aclosing(topics.read("journal", reader.progress.offset, published.offset)) as records:
            async for record in records:
                entry = reader.advance(record.offset, record.value)
                # A close takes seconds, in which the consumer must still answer its broker.
                parts = (run.apply(recorder, part.events, part.origin, part.received) for part in reader.parts(entry))
                more = await asyncio.to_thread(all, parts)
                run.progress(reader.progress.offset, published.offset)
                if not more:
                    break
        start = "a snapshot, since its start has been deleted" if first_seq else "its start"
        span = f"events {first_seq + 1:,} to {recorder.engine.seq:,}"
        run.say(source := f"The history is the journal of book {topics.book}, from {start}: {span}.")
        if published.upgrade_marker and published.upgrade_marker.seq > first_seq:
            run.warn(
                f"Up to event {published.upgrade_marker.seq:,} the book had another model, so its margins may differ."
            )
        return run.finish(recorder, stage, source)


async def _checkpoint(topics: Topics) -> Checkpoint:
    if not (published := await last_checkpoint(topics)).seq:
        raise InputError(f"book {topics.book} has published nothing yet; start `crowdix run`, or name files of TRADES")
    if published.model != model.VERSION:
        versions = f"model version {published.model}, and this release has {model.VERSION}"
        logger.warning("book %s was published by %s: its figures may differ from these", topics.book, versions)
    return published
