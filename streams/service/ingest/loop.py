"""Input topics to the journal, at least once, and in the order in which they were sent.

One worker has all the partitions, and any others wait to take them over. Workers that shared them could keep one order
only by taking turns. The order of steps is what keeps a record from being lost:

1. Fetch records.
2. Decode them. A bad one becomes an `Unreadable`, and travels on.
3. Merge them with those of the other partitions.
4. Write them to the journal, and wait for the brokers' word.
5. Only then commit their offsets. After a failure before this, they are read again, and the engine drops the repeats.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NoReturn

from aiokafka import ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import CommitFailedError, NoOffsetForPartitionError, OffsetOutOfRangeError

from riskcore.events import Close
from streams.errors import CrowdixError
from streams.inputs.decoding import decode_record, decode_single_events
from streams.inputs.fix import STANDARD, Dialect
from streams.service.faust.agents import Agent, AgentRun
from streams.service.ingest.merge import Merge
from streams.service.journal.checkpoints import recent_checkpoint
from streams.service.journal.format import EVENT_OFFSETS_PER_RECORD, Entry, entry_of_one_source
from streams.service.journal.writer import append_entry
from streams.service.kafka.groups import GROUP_TIMING, LEASE_SECONDS, all_to_one
from streams.service.kafka.offsets import LOST_INPUT, ingest_group
from streams.service.kafka.topic_ids import check_ids
from streams.service.kafka.topics import INPUTS, Topics, bounds
from streams.sinks.monitor import Monitor

logger = logging.getLogger(__name__)

_COMMIT_SECONDS = 0.5
# A broker holds a fetch of idle partitions this long, and the next fetch of a busy one waits behind it.
_FETCH_WAIT_MS = 50
_EVENTS_PER_ENTRY = 2_000  # The engine publishes only between entries, so one must not take long.
_FEW_EVENTS = _EVENTS_PER_ENTRY // 4
_GATHER_SECONDS = 0.01
"""The rest after a small entry. An engine pays for each entry, so a busy stream must not come in very many."""
_QUIET_SECONDS = 1.0
"""A broker's word that a partition has nothing more holds this long. It gives it after every wait of a fetch."""
_SAME_TOPIC_SECONDS = 0.05
"""No topic is deleted, made again and filled past our offset as quickly as this."""
_STUCK_SECONDS = 45.0
"""Then ingest starts over with new clients. A stuck one keeps its place in the group, so nobody would take over."""
_FIRST_MODEL_TO_MERGE = 3

Fetch = dict[TopicPartition, list[ConsumerRecord]]


async def ingest(
    agent: Agent, topics: Topics, monitor: Monitor | None, skip_lost_input: bool, fix: Dialect = STANDARD
) -> NoReturn:
    """Runs until cancelled or until something fails. `monitor` is told that it is alive."""
    # The worker that has the partitions keeps them. Releases before 0.3.0 know only how to share them.
    assignors = [all_to_one(lambda: bytes([bool(inputs.merge.partitions)])), RoundRobinPartitionAssignor]
    options = {
        "group_id": ingest_group(topics),
        "partition_assignment_strategy": assignors,
        "fetch_max_wait_ms": _FETCH_WAIT_MS,
        **GROUP_TIMING,
    }
    async with (
        topics.cluster.producer() as producer,
        topics.cluster.consumer(**options) as consumer,
        topics.cluster.consumer(isolation_level="read_uncommitted") as probe,
        agent.shift(_Writer(producer, topics).write) as writer,
    ):
        inputs = _InputPartitions(consumer, probe, topics, skip_lost_input, fix)
        consumer.subscribe([topics.name(role) for role in INPUTS], listener=inputs)
        try:
            async with asyncio.timeout(_STUCK_SECONDS) as patience:
                while True:
                    await _pass_on(inputs, writer)
                    with suppress(CommitFailedError):  # The group is rebalancing.
                        await inputs.commit()
                        if monitor:
                            monitor.renew_lease(LEASE_SECONDS)
                    if inputs.are_answered():
                        patience.reschedule(asyncio.get_running_loop().time() + _STUCK_SECONDS)
        except TimeoutError as error:
            if not patience.expired():
                raise
            raise TimeoutError(f"a fetch, a write or a commit has had no answer for {_STUCK_SECONDS:g} s") from error


async def _pass_on(inputs: "_InputPartitions", writer: AgentRun[Entry]) -> None:
    """Until a commit is due, and all that was taken is in the journal."""
    began = time.monotonic()
    while time.monotonic() - began < _COMMIT_SECONDS:
        if entry := await inputs.read():
            await writer.put(entry)
            await asyncio.sleep(_GATHER_SECONDS if len(entry.events) < _FEW_EVENTS else 0)
    await writer.drain()


def decode(
    partition: TopicPartition, topic_id: str, records: Sequence[ConsumerRecord], fix: Dialect = STANDARD
) -> tuple[Entry, list[int]]:
    """The events, and the timestamp of each one's record."""
    event_offsets = [record.offset * EVENT_OFFSETS_PER_RECORD for record in records]
    values, timestamps = [record.value for record in records], [record.timestamp or 0 for record in records]
    events = decode_single_events(values)
    if events is None:
        decoded = [decode_record(value, fix) for value in values]
        events = list(chain.from_iterable(decoded))
        if len(events) != len(records) or not all(decoded):
            event_offsets = [
                first + item for first, each in zip(event_offsets, decoded, strict=True) for item in range(len(each))
            ]
            timestamps = [timestamp for timestamp, each in zip(timestamps, decoded, strict=True) for _ in each]
    return entry_of_one_source((partition.topic, topic_id, partition.partition), events, event_offsets), timestamps


class _Writer:
    def __init__(self, producer: Any, topics: Topics) -> None:
        self._producer, self._topics = producer, topics
        self._may_merge, self._asked_at = False, -math.inf

    async def write(self, whole: Entry) -> None:
        for entry in [whole] if not whole.sources or await self._engine_reads_merged() else whole.by_source():
            for start in range(0, len(entry.events), _EVENTS_PER_ENTRY):
                await append_entry(self._producer, self._topics, entry.part(start, start + _EVENTS_PER_ENTRY))

    async def _engine_reads_merged(self) -> bool:
        """In a rolling upgrade an older engine still has the book, and would stop at such an entry."""
        if not self._may_merge and time.monotonic() - self._asked_at > _QUIET_SECONDS:
            published, self._asked_at = await recent_checkpoint(self._topics), time.monotonic()
            self._may_merge = published is None or published.model >= _FIRST_MODEL_TO_MERGE
        return self._may_merge


class _InputPartitions(ConsumerRebalanceListener):  # type: ignore[misc]
    """The partitions that this worker has, read as one."""

    def __init__(self, consumer: Any, probe: Any, topics: Topics, skip_lost_input: bool, fix: Dialect) -> None:
        self._consumer, self._probe, self._topics = consumer, probe, topics
        self._skip_lost_input, self._fix = skip_lost_input, fix
        self.merge = Merge([])
        self._ends: Counter[TopicPartition] = Counter()
        """As they were when last asked for, past any transaction that was open."""
        self._fetched_at, self._id_checked_at = -math.inf, dict[str, float]()

    def on_partitions_revoked(self, revoked: Sequence[TopicPartition]) -> None:
        """What is held is dropped at the next assignment, and read again."""

    def on_partitions_assigned(self, assigned: Sequence[TopicPartition]) -> None:
        if bool(assigned) != bool(self.merge.partitions):
            logger.info("ingest has the input" if assigned else "another worker's ingest has the input")
        self.merge = Merge(assigned)

    async def read(self) -> Entry | None:
        """The next events, if any are certain to be next."""
        fetch, has_close = await self._fetch(), False
        was_away, self._fetched_at = time.monotonic() - self._fetched_at > _QUIET_SECONDS, time.monotonic()
        for partition, records in fetch.items():
            decoded, timestamps = decode(partition, self._topics.ids[partition.topic], records, self._fix)
            self.merge.add(decoded, timestamps)
            has_close = has_close or Close in map(type, decoded.events)
        if 0 < sum(map(self.merge.held, self.merge.partitions)) < _FEW_EVENTS:
            # A rest follows. Fetched ahead, the next entry would lack what comes during it, which would wait for two.
            self._consumer.pause(*self._consumer.assignment())
        await self._check_ids(fetch)
        # A close cannot be undone, so what the last fetches said of the other partitions is not enough for it.
        if (has_close or was_away) and self.merge.partitions:
            self._ends = Counter(await self._probe.end_offsets(list(self.merge.partitions)))
        return self.merge.take([partition for partition in self.merge.partitions if await self._is_unread(partition)])

    async def commit(self) -> None:
        """Positions, which also pass aborted records, each with the id of the topic in which it means something."""
        offsets = {}
        for partition in filter(self._was_fetched, self.merge.partitions):
            held = self.merge.first_offset(partition)
            offset = await self._consumer.position(partition) if held is None else held
            offsets[partition] = (offset, self._topics.ids[partition.topic])
        if offsets:
            await self._consumer.commit(offsets)

    def are_answered(self) -> bool:
        """Whether the brokers have lately answered for each partition that there is reason to fetch."""
        return all(self.merge.held(each) or self._has_news(each) for each in self.merge.partitions)

    async def _check_ids(self, fetch: Fetch) -> None:
        recently = self._fetched_at - _SAME_TOPIC_SECONDS
        doubtful = [each for each in fetch if self._id_checked_at.get(each.topic, -math.inf) < recently]
        await check_ids(self._consumer, self._topics, doubtful)
        self._id_checked_at |= {each.topic: self._fetched_at for each in doubtful}

    def _was_fetched(self, partition: TopicPartition) -> bool:
        return partition in self._consumer.assignment() and self._consumer.highwater(partition) is not None

    def _has_news(self, partition: TopicPartition) -> bool:
        polled_at = self._was_fetched(partition) and self._consumer.last_poll_timestamp(partition) / 1000
        return bool(time.time() - polled_at <= _QUIET_SECONDS)

    async def _is_unread(self, partition: TopicPartition) -> bool:
        """Whether it holds more, or may."""
        if not self._has_news(partition):
            return True
        end = max(self._consumer.last_stable_offset(partition), self._ends[partition])
        return bool(await self._consumer.position(partition) < end)

    async def _fetch(self) -> Fetch:
        consumer, merge = self._consumer, self.merge
        consumer.resume(*consumer.paused())
        wanted = [partition for partition in merge.partitions if merge.held(partition) < _EVENTS_PER_ENTRY]
        # An empty answer wakes nobody, and may be all that the events which are held wait for.
        wait_ms = 10 if any(map(merge.held, merge.partitions)) else _COMMIT_SECONDS * 1000
        try:
            return dict(await consumer.getmany(*wanted, timeout_ms=wait_ms, max_records=_EVENTS_PER_ENTRY))
        except NoOffsetForPartitionError as error:
            # A partition that was never read starts at offset 0, not at the oldest that is left, so that a loss shows.
            resume_at = {error.args[0]: 0}
        except OffsetOutOfRangeError as error:
            await check_ids(consumer, self._topics, error.args[0])
            resume_at = {
                partition: await _past_the_loss(consumer, partition, offset, self._skip_lost_input)
                for partition, offset in error.args[0].items()
            }
        for partition in resume_at.keys() & consumer.assignment():
            consumer.seek(partition, resume_at[partition])
        return {}


async def _past_the_loss(consumer: Any, partition: TopicPartition, offset: int, skip_lost_input: bool) -> int:
    first, end = await bounds(consumer, partition)
    name = f"{partition.topic}[{partition.partition}]"
    if offset > end:
        # No flag gets past this: new records would take offsets that the engine has seen, and be dropped as repeats.
        raise CrowdixError(
            f"{name} ends at offset {end}, but was read up to {offset}: it has lost its end. {LOST_INPUT}"
        )
    if offset < first:
        loss = f"input was deleted before it was read: {name} offsets {offset} to {first - 1}"
        if not skip_lost_input:
            raise CrowdixError(f"{loss}. Have it sent again, then start once with --skip-lost-input. {LOST_INPUT}")
        logger.error("%s; going on without it, as --skip-lost-input asks", loss)
    return max(offset, first)
