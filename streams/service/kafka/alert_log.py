"""The alerts topic, as the log that the Redis view follows."""

import logging
from typing import Any

from aiokafka.errors import OffsetOutOfRangeError

from streams.service.kafka.topics import Topics, bounds

logger = logging.getLogger(__name__)


class TopicAlertLog:
    """An `AlertLog` that reads a book's alerts topic. It needs the consumer to itself."""

    def __init__(self, consumer: Any, topics: Topics) -> None:
        self.identity = topics.id("alerts")
        self._consumer = consumer
        self._partition = topics.partition("alerts")
        self._next_offset: int | None = None
        """The offset from which a read can go on without a seek."""
        consumer.assign([self._partition])

    async def read(self, offset: int) -> list[tuple[int, bytes]]:
        """Returns the alerts from `offset` on, with their offsets. If those were deleted, logs it and skips them."""
        if offset != self._next_offset:
            self._consumer.seek(self._partition, offset)
            self._next_offset = offset
        try:
            fetch = await self._consumer.getmany(timeout_ms=1000, max_records=1000)
        except OffsetOutOfRangeError:
            first, _ = await bounds(self._consumer, self._partition)
            logger.error("alerts before offset %d were deleted: Redis lacks them, and any call left open there", first)
            self._consumer.seek(self._partition, first)
            return []
        records = fetch.get(self._partition, [])
        if records:
            self._next_offset = records[-1].offset + 1
        return [(record.offset, record.value) for record in records]
