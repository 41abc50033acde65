"""The history and alerts topics, as the log partitions that `streams.history` reads."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from streams.history.alerts import PastAlerts
from streams.history.figures import PastFigures
from streams.history.partitions import HISTORY_PARTITIONS, LogPartition, Record
from streams.service.kafka.topics import Topics, read_between

_FETCH_BYTES = 2**17  # Small, because a binary search uses only one record of each fetch.


def past_figures(topics: Topics) -> PastFigures:
    return PastFigures([partial(_open_partition, topics, "history", number) for number in HISTORY_PARTITIONS])


def past_alerts(topics: Topics) -> PastAlerts:
    return PastAlerts(partial(_open_partition, topics, "alerts", 0))


class _KafkaLogPartition:
    """A `LogPartition` that reads one partition of a topic, through a consumer that is assigned to it."""

    def __init__(self, consumer: Any, partition: TopicPartition, kept: range) -> None:
        self._consumer = consumer
        self._partition = partition
        self.kept = kept

    async def read(self, start: int, end: int) -> AsyncGenerator[Record, None]:
        async for record in read_between(self._consumer, self._partition, start, end):
            yield record.offset, record.value or b""


@asynccontextmanager
async def _open_partition(topics: Topics, role: str, number: int) -> AsyncIterator[LogPartition]:
    """Opens a partition with a consumer of its own. An error of Kafka inside the block becomes a `CrowdixError`."""
    cluster = topics.cluster
    partition = TopicPartition(topics.name(role), number)
    with cluster.translating_errors():
        kept = await topics.bounds(role, number)
        async with cluster.consumer(fetch_max_wait_ms=10, max_partition_fetch_bytes=_FETCH_BYTES) as consumer:
            consumer.assign([partition])
            yield _KafkaLogPartition(consumer, partition, kept)
