"""Measures how many records wait to be read, and notices input that nobody is reading.

It asks the brokers, because an ingest worker that is dead or stuck reports nothing.
"""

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
"""A partition is stuck once input has waited in it this long and none was read. That is far longer than another worker
takes to inherit a dead ingest worker's partitions."""
POLL_SECONDS = 1.0
_ANSWER_SECONDS = 10.0
"""How long the brokers have to answer one poll."""

_Offsets = Mapping[TopicPartition, int]


class InputWatch:
    """Follows ingest's progress from one poll to the next.

    In both methods, `read` has ingest's committed offsets and `ends` the partitions' end offsets, as of the time `now`.
    """

    def __init__(self) -> None:
        self._waiting_since: dict[tuple[TopicPartition, int], float] = {}
        """By partition and committed offset, when input was first seen waiting there."""
        self._read_until = -math.inf
        self._target: tuple[_Offsets, float] | None = None
        """End offsets that ingest has yet to reach, and when they were seen."""

    def read_until(self, read: _Offsets, ends: _Offsets, now: float) -> float:
        """Returns a time such that ingest has read all the input that had been sent by then.

        Under load, ingest is never level with the current ends. So the ends of an earlier poll are kept as a target,
        and the time moves on to that poll once ingest has passed them.
        """
        targets = [(ends, now)]
        if self._target is not None:
            targets.insert(0, self._target)
        for target_ends, seen_at in targets:
            if any(offset < target_ends.get(partition, 0) for partition, offset in read.items()):
                self._target = (target_ends, seen_at)
                break
            self._target = None
            self._read_until = seen_at
        return self._read_until

    def stuck(self, read: _Offsets, ends: _Offsets, now: float) -> list[TopicPartition]:
        """Returns the partitions where input waits and none has been read for `STALL_SECONDS`.

        One such partition is enough to make every margin stale.
        """
        waiting = [(partition, offset) for partition, offset in read.items() if offset < ends[partition]]
        self._waiting_since = {position: self._waiting_since.get(position, now) for position in waiting}
        return [partition for (partition, _), since in self._waiting_since.items() if now - since >= STALL_SECONDS]


async def watch_lag(topics: Topics, monitor: Monitor, watch: InputWatch) -> NoReturn:
    """Polls the brokers, and keeps the monitor's `lag_records`, `input_read_until` and `input_stuck` up to date."""
    # The consumer never subscribes, so it reads the group's offsets without joining the group. Ends are taken past open
    # transactions, since one that hangs holds up all the input behind it.
    options = {"group_id": ingest_group(topics), "isolation_level": "read_uncommitted"}
    journal = topics.partition("journal")
    monitor.input_read_until = min(monitor.input_read_until, time.monotonic())
    try:
        async with topics.cluster.consumer(**options) as consumer:
            while True:
                asked_at = time.monotonic()
                async with asyncio.timeout(_ANSWER_SECONDS):
                    read = await _ingested_offsets(consumer, topics)
                    ends = await consumer.end_offsets([*read, journal])
                lag = _lag_by_stage(read, ends, ends[journal], monitor)
                monitor.input_read_until = watch.read_until(read, ends, asked_at)
                monitor.lag_records = lag
                _report_stuck(watch.stuck(read, ends, time.monotonic()), monitor)
                await asyncio.sleep(POLL_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"Kafka at {topics.cluster.servers} does not answer") from None
    finally:
        monitor.lag_records = {}


async def _ingested_offsets(consumer: Any, topics: Topics) -> dict[TopicPartition, int]:
    """Returns ingest's committed offset in each input partition, or 0 where it has committed none."""
    partitions = []
    for role in INPUTS:
        name = topics.name(role)
        numbers = consumer.partitions_for_topic(name) or [0]
        partitions += [TopicPartition(name, number) for number in numbers]
    offsets = await asyncio.gather(*map(consumer.committed, partitions))
    return {partition: offset or 0 for partition, offset in zip(partitions, offsets, strict=True)}


def _lag_by_stage(read: _Offsets, ends: _Offsets, journal_end: int, monitor: Monitor) -> dict[str, int]:
    """Returns how many records wait for ingest, and for this process's engine or standby if it has one."""
    lag = {"ingest": sum(max(0, ends[partition] - offset) for partition, offset in read.items())}
    if monitor.journal_offset is not None:
        lag["engine"] = max(0, journal_end - monitor.journal_offset())
    if monitor.standby_offset is not None:
        lag["standby"] = max(0, journal_end - monitor.standby_offset)
    return lag


def _report_stuck(stuck: list[TopicPartition], monitor: Monitor) -> None:
    """Sets the monitor's `input_stuck`, and logs a line whenever that changes."""
    if stuck and not monitor.input_stuck:
        names = ", ".join(f"{partition.topic}[{partition.partition}]" for partition in stuck)
        logger.error("input has waited %.0f s in %s, and none is being read; check ingest", STALL_SECONDS, names)
    elif monitor.input_stuck and not stuck:
        logger.info("input is being read again")
    monitor.input_stuck = bool(stuck)
