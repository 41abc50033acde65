"""The history and the alerts, as shelves."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from streams.history.alerts import PastAlerts
from streams.history.figures import PastFigures
from streams.history.partitions import HISTORY_PARTITIONS, LogPartition, Record
from streams.service.kafka.topics import Topics, read_between

_FETCH_BYTES = 2**17  # A search wants one record of each fetch.


def past_figures(topics: Topics) -> PastFigures:
    return PastFigures([partial(_opened, topics, "history", number) for number in HISTORY_PARTITIONS])


def past_alerts(topics: Topics) -> PastAlerts:
    return PastAlerts(partial(_opened, topics, "alerts", 0))


class _Partition:
    def __init__(self, consumer: Any, partition: TopicPartition, kept: range) -> None:
        self._consumer, self._partition, self.kept = consumer, partition, kept

    async def read(self, start: int, end: int) -> AsyncGenerator[Record, None]:
        async for record in read_between(self._consumer, self._partition, start, end):
            yield record.offset, record.value or b""


@asynccontextmanager
async def _opened(topics: Topics, role: str, number: int) -> AsyncIterator[LogPartition]:
    partition, cluster = TopicPartition(topics.name(role), number), topics.cluster
    with cluster.explained():
        kept = await topics.bounds(role, number)
        async with cluster.consumer(fetch_max_wait_ms=10, max_partition_fetch_bytes=_FETCH_BYTES) as consumer:
            consumer.assign([partition])
            yield _Partition(consumer, partition, kept)
