"""As much of a running book's past as its journal still holds, for a bystander who writes nothing."""

from collections.abc import AsyncGenerator

from streams.kafka.failures import hole
from streams.kafka.journal import Entry, Reader
from streams.kafka.publisher import last_bookmark
from streams.kafka.snapshots import earliest_reader
from streams.kafka.topics import Topics, bounds, read_range


async def published_past(topics: Topics) -> tuple[Reader, int, AsyncGenerator[Entry, None]]:
    """The earliest reader there can be, the offset last published, and the entries that lead from one to the other."""
    published, journal = await last_bookmark(topics), topics.partition("journal")
    async with topics.cluster.consumer() as consumer:
        first, end = await bounds(consumer, journal)
    if published.journal_id != topics.id("journal") or published.offset > end:
        raise hole(f"{topics.name('journal')} no longer holds the events behind the published figures")
    reader = await earliest_reader(topics, first, published)

    async def entries() -> AsyncGenerator[Entry, None]:
        async with topics.cluster.consumer(fetch_max_wait_ms=50) as consumer:
            async for record in read_range(consumer, journal, reader.progress.offset, published.offset):
                yield reader.advance(record.offset, record.value)

    return reader, published.offset, entries()
