"""A book's topics: their names, and how they are read and written.

A topic is known by its *role*, the last part of its name: `crowdix.main.journal` has the role `journal`.
"""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from aiokafka import ConsumerRecord, TopicPartition

from streams.service.kafka.cluster import Cluster
from streams.service.kafka.failures import WRITE_TIMEOUT_SECONDS

Found = TypeVar("Found")

INPUTS = ("trades", "prices", "control")
OUTPUTS = ("margins", "risk", "alerts", "rejects")
MAX_MESSAGE_BYTES = 1_000_000
"""The most that Crowdix writes in one record. Kafka's default allows it."""


def topic_name(book: str, role: str) -> str:
    return f"crowdix.{book}.{role}"


@dataclass(frozen=True)
class Topics:
    """The topics of one book, known to exist. `find_topics` and `ensure_topics` make it."""

    cluster: Cluster
    book: str
    ids: dict[str, str]
    """Each topic's id, by name. A topic that is deleted and made again has a new id, and its offsets start over."""
    partitions: dict[str, int] = field(default_factory=dict)
    """How many partitions each topic has, by name."""

    def name(self, role: str) -> str:
        return topic_name(self.book, role)

    def partition(self, role: str) -> TopicPartition:
        """Returns the topic's first partition, which for most roles is the only one."""
        return TopicPartition(self.name(role), 0)

    def id(self, role: str) -> str:
        return self.ids[self.name(role)]

    async def bounds(self, role: str, number: int = 0) -> range:
        """Returns the offsets that partition `number` keeps, up to its true end, past any open transaction."""
        async with self.cluster.consumer(isolation_level="read_uncommitted") as consumer:
            first, end = await bounds(consumer, TopicPartition(self.name(role), number))
            return range(first, end)

    async def write(
        self, producer: Any, role: str, records: Iterable[bytes], on_each: Callable[[], None] = lambda: None
    ) -> list[int]:
        """Writes records to the topic's first partition, calls `on_each` after each, and returns their offsets.

        It waits for one before it sends the next, since a record must never land after a failed one.
        """
        offsets = []
        for record in records:
            async with asyncio.timeout(WRITE_TIMEOUT_SECONDS):
                written = await producer.send_and_wait(self.name(role), record, partition=0)
            offsets.append(written.offset)
            on_each()
        return offsets

    async def read(self, role: str, start: int, end: int, number: int = 0) -> AsyncGenerator[ConsumerRecord, None]:
        """Yields the committed records of partition `number`, from offset `start` up to but not including `end`.

        It waits until a transaction that is open there is decided. The generator holds a consumer, so close it if it
        may be left unfinished.
        """
        partition = TopicPartition(self.name(role), number)
        async with self.cluster.consumer(fetch_max_wait_ms=50) as consumer:
            consumer.assign([partition])
            async for record in read_between(consumer, partition, start, end):
                yield record

    async def last(self, role: str, parse: Callable[[Any], Found | None]) -> tuple[Found | None, int]:
        """Returns what `parse` makes of the last committed record that it accepts, and the topic's first offset.

        `parse` returns None to pass over a record. The search goes back from the end in ever wider windows.
        """
        kept = await self.bounds(role)
        found: Found | None = None
        end = kept.stop
        window = 16
        while end > kept.start and found is None:
            start = max(kept.start, end - window)
            async for record in self.read(role, start, end):
                if parsed := parse(record):
                    found = parsed
            end = start
            window *= 4
        return found, kept.start


async def read_between(
    consumer: Any, partition: TopicPartition, start: int, end: int
) -> AsyncGenerator[ConsumerRecord, None]:
    """Yields the records from offset `start` up to but not including `end`. The consumer must have the partition."""
    consumer.seek(partition, start)
    # It goes by position, since the last offsets may belong to transactions' markers, which are not delivered.
    while await consumer.position(partition) < end:
        fetch = await consumer.getmany(timeout_ms=50)
        for record in fetch.get(partition, ()):
            if record.offset < end:
                yield record


async def bounds(consumer: Any, partition: TopicPartition) -> tuple[int, int]:
    """Returns the first offset that the partition still keeps, and the one after its last."""
    first = await consumer.beginning_offsets([partition])
    end = await consumer.end_offsets([partition])
    return first[partition], end[partition]
