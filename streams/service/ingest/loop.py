"""Copies the input topics to the journal, at least once, and in the order in which the records were sent.

One worker has all the partitions, and any others wait to take them over. Workers that shared them could keep one order
only by taking turns. The order of steps is what keeps a record from being lost:

1. Fetch records.
2. Decode them. A bad one becomes an `Unreadable`, and travels on.
3. Merge them with those of the other partitions.
4. Write them to the journal, and wait until the brokers acknowledge them.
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

_EVENTS_PER_ENTRY = 2_000
"""The most events in one journal entry. The engine publishes only between entries, so one must not take long."""
_FEW_EVENTS = _EVENTS_PER_ENTRY // 4
"""An entry with fewer events than this is small."""
_FIRST_MODEL_TO_MERGE = 3
"""The first version of the model whose engine can read an entry that merges several partitions."""

_COMMIT_SECONDS = 0.5
"""How often offsets are committed."""
_FETCH_WAIT_MS = 50
"""How long a broker holds a fetch of idle partitions. The next fetch of a busy partition waits behind it."""
_HELD_WAIT_MS = 10
"""How long ingest waits for new records while the merge holds events."""
_GATHER_SECONDS = 0.01
"""The pause after a small entry. Each entry costs the engine time, so a busy stream must not come in very many."""
_QUIET_SECONDS = 1.0
"""How long a broker's answer that a partition has nothing more is trusted. It answers so after every idle fetch."""
_SAME_TOPIC_SECONDS = 0.05
"""How long a check of a topic's id is trusted. No topic is deleted, made again and filled past our offset so fast."""
_STUCK_SECONDS = 45.0
"""After this long without an answer, ingest starts over with new clients. A stuck ingest keeps its place in the
consumer group, so no other worker would take over."""

Fetch = dict[TopicPartition, list[ConsumerRecord]]


async def ingest(
    agent: Agent, topics: Topics, monitor: Monitor | None, skip_lost_input: bool, fix: Dialect = STANDARD
) -> NoReturn:
    """Runs ingest until it is cancelled or something fails. Each commit renews the lease of `monitor`, if given."""

    def claim() -> bytes:
        """Returns a higher claim if this worker has the partitions, so that it keeps them at a rebalance."""
        return b"\x01" if inputs.merge.partitions else b"\x00"

    options = {
        "group_id": ingest_group(topics),
        # Releases before 0.3.0 know only round robin, which shares the partitions out.
        "partition_assignment_strategy": [all_to_one(claim), RoundRobinPartitionAssignor],
        "fetch_max_wait_ms": _FETCH_WAIT_MS,
        **GROUP_TIMING,
    }
    async with (
        topics.cluster.producer() as producer,
        topics.cluster.consumer(**options) as consumer,
        topics.cluster.consumer(isolation_level="read_uncommitted") as probe,
        agent.run(_InputWriter(producer, topics).write) as writer,
    ):
        inputs = _InputPartitions(consumer, probe, topics, skip_lost_input, fix)
        consumer.subscribe([topics.name(role) for role in INPUTS], listener=inputs)
        try:
            async with asyncio.timeout(_STUCK_SECONDS) as deadline:
                while True:
                    await _copy_until_commit_is_due(inputs, writer)
                    with suppress(CommitFailedError):  # The group is rebalancing.
                        await inputs.commit()
                        if monitor:
                            monitor.renew_lease(LEASE_SECONDS)
                    if inputs.are_answered():
                        deadline.reschedule(asyncio.get_running_loop().time() + _STUCK_SECONDS)
        except TimeoutError as error:
            if not deadline.expired():
                raise
            raise TimeoutError(f"a fetch, a write or a commit has had no answer for {_STUCK_SECONDS:g} s") from error


async def _copy_until_commit_is_due(inputs: "_InputPartitions", writer: AgentRun[Entry]) -> None:
    """Passes entries to the writer for `_COMMIT_SECONDS`, and then waits until all of them are in the journal."""
    began = time.monotonic()
    while time.monotonic() - began < _COMMIT_SECONDS:
        if entry := await inputs.read():
            await writer.put(entry)
            await asyncio.sleep(_GATHER_SECONDS if len(entry.events) < _FEW_EVENTS else 0)
    await writer.drain()


def decode(
    partition: TopicPartition, topic_id: str, records: Sequence[ConsumerRecord], fix: Dialect = STANDARD
) -> tuple[Entry, list[int]]:
    """Decodes records of one partition. Returns their events as an entry, and the timestamp of each event's record."""
    values = [record.value for record in records]
    event_offsets = [record.offset * EVENT_OFFSETS_PER_RECORD for record in records]
    timestamps = [record.timestamp or 0 for record in records]

    events = decode_single_events(values)
    if events is None:
        events_by_record = [decode_record(value, fix) for value in values]
        events = list(chain.from_iterable(events_by_record))
        is_one_event_per_record = len(events) == len(records) and all(events_by_record)
        if not is_one_event_per_record:
            counts = list(map(len, events_by_record))
            event_offsets = [
                first + index for first, count in zip(event_offsets, counts, strict=True) for index in range(count)
            ]
            timestamps = [timestamp for timestamp, count in zip(timestamps, counts, strict=True) for _ in range(count)]

    source = (partition.topic, topic_id, partition.partition)
    return entry_of_one_source(source, events, event_offsets), timestamps


class _InputWriter:
    """Writes merged input to the journal, in entries of a size and a format that the active engine can take."""

    def __init__(self, producer: Any, topics: Topics) -> None:
        self._producer = producer
        self._topics = topics
        self._may_merge = False
        self._engine_checked_at = -math.inf

    async def write(self, merged: Entry) -> None:
        must_split = bool(merged.sources) and not await self._engine_reads_merged()
        entries = merged.by_source() if must_split else [merged]
        for entry in entries:
            for start in range(0, len(entry.events), _EVENTS_PER_ENTRY):
                await append_entry(self._producer, self._topics, entry.part(start, start + _EVENTS_PER_ENTRY))

    async def _engine_reads_merged(self) -> bool:
        """Returns whether the engine that published last can read an entry of several partitions.

        In a rolling upgrade an older engine may still have the book, and would stop at such an entry. A yes is final,
        and a no is checked again after `_QUIET_SECONDS`.
        """
        if not self._may_merge and time.monotonic() - self._engine_checked_at > _QUIET_SECONDS:
            published = await recent_checkpoint(self._topics)
            self._engine_checked_at = time.monotonic()
            self._may_merge = published is None or published.model >= _FIRST_MODEL_TO_MERGE
        return self._may_merge


class _InputPartitions(ConsumerRebalanceListener):  # type: ignore[misc]
    """The input partitions that are assigned to this worker, read as one stream of events."""

    def __init__(self, consumer: Any, probe: Any, topics: Topics, skip_lost_input: bool, fix: Dialect) -> None:
        self._consumer = consumer
        self._probe = probe
        """A consumer that sees past open transactions. It is used only to ask where the partitions end."""
        self._topics = topics
        self._skip_lost_input = skip_lost_input
        self._fix = fix
        self.merge = Merge([])
        """The events that were fetched and not yet passed on. A rebalance replaces it, which can be at any await."""
        self._probed_ends: Counter[TopicPartition] = Counter()
        """Each partition's end offset when the probe last asked, past any transaction that was open."""
        self._fetched_at = -math.inf
        self._id_checked_at: dict[str, float] = {}
        """By topic name, when its id was last checked."""

    def on_partitions_revoked(self, revoked: Sequence[TopicPartition]) -> None:
        """Does nothing. The events that are held are dropped at the next assignment, and read again."""

    def on_partitions_assigned(self, assigned: Sequence[TopicPartition]) -> None:
        if bool(assigned) != bool(self.merge.partitions):
            logger.info("ingest has the input" if assigned else "another worker's ingest has the input")
        self.merge = Merge(assigned)

    async def read(self) -> Entry | None:
        """Fetches once, and returns the events that are certain to come next, or None if there are none."""
        fetch = await self._fetch()
        is_after_gap = time.monotonic() - self._fetched_at > _QUIET_SECONDS
        self._fetched_at = time.monotonic()

        has_close = False
        for partition, records in fetch.items():
            decoded, timestamps = decode(partition, self._topics.ids[partition.topic], records, self._fix)
            self.merge.add(decoded, timestamps)
            has_close = has_close or Close in map(type, decoded.events)
        self._stop_prefetch_before_small_entry()
        await self._check_ids(fetch)

        # What the last fetches said of the other partitions is out of date after a gap. Nor is it enough for a close,
        # which cannot be undone.
        if (has_close or is_after_gap) and self.merge.partitions:
            self._probed_ends = Counter(await self._probe.end_offsets(list(self.merge.partitions)))

        merge = self.merge
        unread = [partition for partition in merge.partitions if await self._may_have_unread(partition)]
        return merge.take(unread)

    async def commit(self) -> None:
        """Commits how far each partition has been passed on, with the id of the topic that the offset belongs to.

        Where the merge holds nothing, that is the consumer's position, which has also passed any aborted records.
        """
        offsets = {}
        for partition in filter(self._was_fetched, self.merge.partitions):
            offset = self.merge.first_offset(partition)
            if offset is None:
                offset = await self._consumer.position(partition)
            offsets[partition] = (offset, self._topics.ids[partition.topic])
        if offsets:
            await self._consumer.commit(offsets)

    def are_answered(self) -> bool:
        """Returns whether the brokers have lately answered for each partition of which the merge holds nothing."""
        return all(
            self.merge.held(partition) or self._has_recent_answer(partition) for partition in self.merge.partitions
        )

    async def _fetch(self) -> Fetch:
        """Returns the next records by partition. If an offset is missing or out of range, seeks and returns none."""
        consumer = self._consumer
        merge = self.merge
        consumer.resume(*consumer.paused())
        wanted = [partition for partition in merge.partitions if merge.held(partition) < _EVENTS_PER_ENTRY]
        # A broker's empty answer does not end `getmany`, and may be all that the events which are held wait for.
        is_holding = any(map(merge.held, merge.partitions))
        wait_ms = _HELD_WAIT_MS if is_holding else _COMMIT_SECONDS * 1000
        try:
            return dict(await consumer.getmany(*wanted, timeout_ms=wait_ms, max_records=_EVENTS_PER_ENTRY))
        except NoOffsetForPartitionError as error:
            # A partition that was never read starts at offset 0, not at the oldest that is left, so that a loss shows.
            never_read = error.args[0]
            resume_at = {never_read: 0}
        except OffsetOutOfRangeError as error:
            out_of_range = error.args[0]
            await check_ids(consumer, self._topics, out_of_range)
            resume_at = {
                partition: await _offset_after_loss(consumer, partition, offset, self._skip_lost_input)
                for partition, offset in out_of_range.items()
            }
        for partition in resume_at.keys() & consumer.assignment():
            consumer.seek(partition, resume_at[partition])
        return {}

    def _stop_prefetch_before_small_entry(self) -> None:
        """Keeps the consumer from fetching ahead until the next `_fetch`, if the coming entry is small.

        A small entry is followed by `_GATHER_SECONDS` of rest. If the next entry were fetched before that rest, it
        would lack the records that arrive during it, and those would have to wait for a second rest.
        """
        held = sum(map(self.merge.held, self.merge.partitions))
        if 0 < held < _FEW_EVENTS:
            self._consumer.pause(*self._consumer.assignment())

    async def _check_ids(self, fetch: Fetch) -> None:
        """Raises if a topic of this fetch was deleted and made again. It skips topics that were only just checked."""
        cutoff = self._fetched_at - _SAME_TOPIC_SECONDS
        due = [partition for partition in fetch if self._id_checked_at.get(partition.topic, -math.inf) < cutoff]
        await check_ids(self._consumer, self._topics, due)
        self._id_checked_at |= {partition.topic: self._fetched_at for partition in due}

    async def _may_have_unread(self, partition: TopicPartition) -> bool:
        """Returns whether the partition has records still to be read. Without a recent answer, it assumes so."""
        if not self._has_recent_answer(partition):
            return True
        end = max(self._consumer.last_stable_offset(partition), self._probed_ends[partition])
        return bool(await self._consumer.position(partition) < end)

    def _has_recent_answer(self, partition: TopicPartition) -> bool:
        """Returns whether a broker has answered a fetch of the partition within the last `_QUIET_SECONDS`."""
        if not self._was_fetched(partition):
            return False
        answered_at = self._consumer.last_poll_timestamp(partition) / 1000
        return bool(time.time() - answered_at <= _QUIET_SECONDS)

    def _was_fetched(self, partition: TopicPartition) -> bool:
        """Returns whether the partition is assigned to this worker, and a fetch of it has been answered since."""
        return partition in self._consumer.assignment() and self._consumer.highwater(partition) is not None


async def _offset_after_loss(consumer: Any, partition: TopicPartition, offset: int, skip_lost_input: bool) -> int:
    """Returns where to go on reading a partition in which the broker has found `offset` out of range.

    Raises if input was lost, unless it was lost from the partition's start and `skip_lost_input` allows that.
    """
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
