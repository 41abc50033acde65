"""The alerts topic, as the log that the Redis view follows."""

import logging
from typing import Any

from aiokafka.errors import OffsetOutOfRangeError

from streams.service.kafka.topics import Topics, bounds

logger = logging.getLogger(__name__)


class TopicAlertLog:
    def __init__(self, consumer: Any, topics: Topics) -> None:
        self.identity = topics.id("alerts")
        self._consumer, self._partition = consumer, topics.partition("alerts")
        self._next: int | None = None
        consumer.assign([self._partition])

    async def read(self, offset: int) -> list[tuple[int, bytes]]:
        if offset != self._next:
            self._consumer.seek(self._partition, offset)
            self._next = offset
        try:
            records = (await self._consumer.getmany(timeout_ms=1000, max_records=1000)).get(self._partition, [])
        except OffsetOutOfRangeError:
            first, _ = await bounds(self._consumer, self._partition)
            logger.error("alerts before offset %d were deleted: Redis lacks them, and any call left open there", first)
            self._consumer.seek(self._partition, first)
            return []
        if records:
            self._next = records[-1].offset + 1
        return [(record.offset, record.value) for record in records]
