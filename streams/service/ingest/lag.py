"""How much waits to be read. The brokers are asked, because an ingest worker that is dead or stuck reports nothing."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping
from typing import Any, NoReturn

from aiokafka import TopicPartition

from streams.service.kafka.offsets import ingest_group
from streams.service.kafka.topics import INPUTS, Topics
from streams.sinks.monitor import Monitor

logger = logging.getLogger(__name__)

STALL_SECONDS = 30.0
"""Far longer than it takes the others to inherit a dead ingest worker's partitions."""
POLL_SECONDS = 1.0
_ANSWER_SECONDS = 10.0


class InputWatch:
    """Finds the partitions where input waits and none is being read. One is enough to make every margin stale."""

    def __init__(self) -> None:
        self._waiting_since: dict[tuple[TopicPartition, int], float] = {}
        self._read_until = -math.inf
        self._awaited: tuple[Mapping[TopicPartition, int], float] | None = None

    def read_until(self, read: Mapping[TopicPartition, int], ends: Mapping[TopicPartition, int], now: float) -> float:
        """The last time at which the partitions were seen to end where they have since been read to."""
        for awaited, seen_at in filter(None, (self._awaited, (ends, now))):
            if any(offset < awaited.get(partition, 0) for partition, offset in read.items()):
                self._awaited = awaited, seen_at
                break
            self._awaited, self._read_until = None, seen_at
        return self._read_until

    def stuck(
        self, read: Mapping[TopicPartition, int], ends: Mapping[TopicPartition, int], now: float
    ) -> list[TopicPartition]:
        waiting = [(partition, offset) for partition, offset in read.items() if offset < ends[partition]]
        self._waiting_since = {event_offset: self._waiting_since.get(event_offset, now) for event_offset in waiting}
        return [partition for (partition, _), since in self._waiting_since.items() if now - since >= STALL_SECONDS]


async def watch_lag(topics: Topics, monitor: Monitor, watch: InputWatch) -> NoReturn:
    # It never subscribes, so it reads the group's offsets without joining it. Ends are taken past open transactions,
    # since one that hangs holds up all the input behind it.
    options = {"group_id": ingest_group(topics), "isolation_level": "read_uncommitted"}
    journal = topics.partition("journal")
    monitor.input_read_until = min(monitor.input_read_until, time.monotonic())
    try:
        async with topics.cluster.consumer(**options) as consumer:
            while True:
                asked_at = time.monotonic()
                async with asyncio.timeout(_ANSWER_SECONDS):
                    read = await _ingested(consumer, topics)
                    ends = await consumer.end_offsets([*read, journal])
                lag = {"ingest": sum(max(0, ends[partition] - offset) for partition, offset in read.items())}
                if monitor.journal_offset is not None:
                    lag["engine"] = max(0, ends[journal] - monitor.journal_offset())
                if monitor.standby_offset is not None:
                    lag["standby"] = max(0, ends[journal] - monitor.standby_offset)
                monitor.input_read_until = watch.read_until(read, ends, asked_at)
                monitor.lag_records = lag
                _report(watch.stuck(read, ends, time.monotonic()), monitor)
                await asyncio.sleep(POLL_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"Kafka at {topics.cluster.servers} does not answer") from None
    finally:
        monitor.lag_records = {}


async def _ingested(consumer: Any, topics: Topics) -> dict[TopicPartition, int]:
    names = [topics.name(role) for role in INPUTS]
    partitions = [TopicPartition(name, n) for name in names for n in consumer.partitions_for_topic(name) or [0]]
    offsets = await asyncio.gather(*map(consumer.committed, partitions))
    return {partition: offset or 0 for partition, offset in zip(partitions, offsets, strict=True)}


def _report(stuck: list[TopicPartition], monitor: Monitor) -> None:
    if stuck and not monitor.input_stuck:
        names = ", ".join(f"{each.topic}[{each.partition}]" for each in stuck)
        logger.error("input has waited %.0f s in %s, and none is being read; check ingest", STALL_SECONDS, names)
    elif monitor.input_stuck and not stuck:
        logger.info("input is being read again")
    monitor.input_stuck = bool(stuck)
