"""A worker's copy of the book. It outlives terms, so that neither a takeover nor a lost broker has to load one.

It may be behind what has been published, and then catches up without publishing. It may be ahead, and then holds the
results of each entry until a checkpoint covers them, whichever engine has published that checkpoint.

Its reader changes only in jobs on the engine's thread, apart from an upgrade, during which no entry is applied. A job
appends to `unpublished` while the event loop removes from its front.
"""

import asyncio
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple, NoReturn, TypeVar

from aiokafka import ConsumerRecord
from aiokafka.errors import OffsetOutOfRangeError

from riskcore.engine.history_points import HistoryPoint
from riskcore.engine.history_recorder import HistoryRecorder
from riskcore.outputs import Outcome
from streams.errors import CrowdixError
from streams.service.engine.poison import EngineFailed, stuck_error
from streams.service.engine.thread import EngineThread, Stuck
from streams.service.faust.agents import Agent
from streams.service.journal.checkpoints import Checkpoint
from streams.service.journal.reader import JournalReader
from streams.service.kafka.failures import journal_hole_error
from streams.service.kafka.topics import Topics

Result = TypeVar("Result")

_MAX_UNPUBLISHED = 20_000
"""The replica applies no more entries while more messages than this wait to be published."""
_JOB_SECONDS = 0.005
"""A job that has applied entries for this long ends after the current one, so that a publication can take its turn."""


class AppliedEntry(NamedTuple):
    """The results of one entry of the journal, which are held until they have been published."""

    end: int
    """The journal offset after the entry."""
    seq: int
    """The engine's seq after the entry."""
    outcome: Outcome
    event_counts: Counter[str]
    """The entry's events, counted by type."""
    received: float | None
    """When the entry reached ingest, in POSIX seconds, or None if it is not input."""
    points: list[HistoryPoint]
    message_count: int
    """How much the entry counts towards `_MAX_UNPUBLISHED`."""


def _count_messages(outcome: Outcome, points: list[HistoryPoint]) -> int:
    """Returns the size of an entry's results, in messages.

    A history point counts as the messages that would take as much memory, which is about one for ten members.
    """
    for_points = sum(1 + len(point.margin_table.members) // 10 for point in points)
    return len(outcome.alerts) + len(outcome.rejects) + for_points


class Replica:
    """A journal reader that follows the journal on the engine's thread, with the results that are yet unpublished."""

    def __init__(self, topics: Topics, reader: JournalReader, published: Checkpoint, thread: EngineThread) -> None:
        self.reader = reader
        self.published = published
        """The latest checkpoint that the replica has been given."""
        self.lineage = published.lineage
        """The replica's own lineage. It differs from the published one until its own upgrade marker is published."""
        self.unpublished: deque[AppliedEntry] = deque()
        """The applied entries that no checkpoint is known to cover, oldest first."""
        self.work_seconds = 0.0
        """The time spent on entries since the last snapshot, which is what a recovery would spend on them again."""
        self.time_moved_at = -math.inf
        """When input last moved the book's time, by the monotonic clock."""
        self.is_leading = False
        """Whether it may go past what is published. If not, an event that breaks the active engine cannot break it."""

        self._topics = topics
        self._thread = thread
        self._released_offset = reader.progress.offset
        """The journal offset at which `unpublished` starts."""
        self._released_seq = reader.engine.seq
        """The engine's seq before the first entry of `unpublished`."""
        self._journal_end = 0
        self._recorder: HistoryRecorder | None = None
        self._failure: Exception | None = None
        self._changed = asyncio.Event()

    @property
    def offset(self) -> int:
        """The journal offset of the next entry to apply."""
        return self.unpublished[-1].end if self.unpublished else self._released_offset

    @property
    def is_behind(self) -> bool:
        """Whether the journal, as of the last fetch, has entries that are not applied yet."""
        return self.offset < self._journal_end

    def leads_to(self, published: Checkpoint) -> bool:
        """Returns whether the replica agrees so far with the engine that published this checkpoint.

        It does if it has the same lineage, and has skipped the same of the events that both have applied.
        """
        common_seq = min(self.reader.engine.seq, published.seq)
        skipped_by_only_one = set(self.reader.skips) ^ set(published.skipped)
        skips_differ = any(seq <= common_seq for seq in skipped_by_only_one)
        return published.lineage == self.lineage and not skips_differ

    async def run(self, job: Callable[[], Result]) -> Result:
        """Runs a job on the engine's thread, between two entries. If it fails, every later `run` fails the same way."""
        return await self.inspect(lambda: self._run_unless_broken(job))

    async def inspect(self, job: Callable[[], Result]) -> Result:
        """Runs a job on the engine's thread, between two entries. Its failure does not mark the replica as broken."""
        engine = self.reader.engine
        try:
            return await self._thread.run(job, lambda: engine.seq)
        except Stuck:
            raise stuck_error(engine.seq, self._thread.patience_seconds) from None

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        """Waits until the condition holds. It is tested again whenever entries have been applied or published."""
        while not condition():
            await self._changed.wait()

    def note_published(self, published: Checkpoint) -> None:
        """Takes a checkpoint that the replica `leads_to`, and releases what it covers. An older one is ignored."""
        if published.offset >= self.published.offset:
            self.published = published
            self._release_published()

    async def catch_up(self, published: Checkpoint) -> None:
        """Waits until the replica has applied all that the checkpoint covers. `follow` must be running."""
        await self.run(lambda: self._set_future_skips(published.skipped))
        self.note_published(published)
        await self.wait_until(lambda: self.offset >= published.offset)
        self._release_published()

    async def start_leading(self, skips: list[int]) -> None:
        """Lets the replica go past what has been published, recording history and skipping the events in `skips`."""
        await self.run(lambda: self._set_future_skips([*self.published.skipped, *skips]))
        await self.run(self._start_recording)
        self.is_leading = True
        self._release_published()

    async def follow(self, agent: Agent) -> NoReturn:
        """Fetches the journal and applies it until cancelled: up to the last checkpoint, or to its end if leading."""
        partition = self._topics.partition("journal")
        try:
            async with self._topics.cluster.consumer() as consumer, agent.run(self._apply) as applier:
                consumer.assign([partition])
                # The offset is read in a job, so that any job left over from an earlier `follow` has ended.
                start = await self.run(lambda: self.reader.progress.offset)
                consumer.seek(partition, start)
                self._release_published()
                while True:
                    fetch = await consumer.getmany(timeout_ms=200)
                    self._journal_end = consumer.highwater(partition) or 0
                    if fetch:
                        await applier.put(fetch[partition])
                    else:
                        await applier.drain()  # This raises if applying the last fetch has failed.
        except OffsetOutOfRangeError:
            raise journal_hole_error(f"{partition.topic} has lost offset {self.offset}") from None
        finally:
            self.is_leading = False

    async def _apply(self, records: list[ConsumerRecord]) -> None:
        """Applies the records of one fetch, in short jobs."""
        waiting = deque(records)
        while waiting:
            await self.wait_until(lambda: self._may_apply() and self._has_room())
            await self.run(lambda: self._apply_some(waiting))
            self._release_published()
            if waiting:
                # This is long enough for a transaction's next step, which takes several turns of the event loop.
                await asyncio.sleep(0.001)

    def _may_apply(self) -> bool:
        return self.is_leading or self.reader.progress.offset < self.published.offset

    def _has_room(self) -> bool:
        entries = list(self.unpublished)  # A copy, since the engine's thread may append meanwhile.
        return sum(entry.message_count for entry in entries) <= _MAX_UNPUBLISHED

    def _release_published(self) -> None:
        """Drops the results that have been published, and wakes every task in `wait_until`.

        Raises if the replica is at the checkpoint's offset with another number of events than were published.
        """
        published = self.published
        while self.unpublished and self.unpublished[0].end <= published.offset:
            entry = self.unpublished.popleft()
            self._released_offset = entry.end
            self._released_seq = entry.seq
        if self._released_offset == published.offset and self._released_seq != published.seq:
            raise journal_hole_error(
                f"the journal gives {self._released_seq} events where {published.seq} were published"
            )
        self._changed.set()
        self._changed.clear()

    # The methods below run on the engine's thread.

    def _run_unless_broken(self, job: Callable[[], Result]) -> Result:
        """Runs a job, unless one has failed before. Half an entry must never be published."""
        if self._failure is None:
            try:
                return job()
            except CrowdixError as error:
                self._failure = error
            except Exception as error:
                self._failure = EngineFailed(self.published, self.reader.progress.offset, set(self.reader.skips), error)
        raise self._failure

    def _start_recording(self) -> None:
        self._recorder = self.reader.engine.record()
        self._recorder.start_afresh()  # What it recorded in an earlier term may never have been published.

    def _set_future_skips(self, seqs: Iterable[int]) -> None:
        """Replaces the skips among the events still to come. Those among the applied events stay as they were."""
        last_seq = self.reader.engine.seq
        past = {seq for seq in self.reader.skips if seq <= last_seq}
        future = {seq for seq in seqs if seq > last_seq}
        self.reader.skips = past | future

    def _apply_some(self, waiting: deque[ConsumerRecord]) -> None:
        """Applies records from the front of `waiting` for up to `_JOB_SECONDS`."""
        started = time.monotonic()
        while waiting and self._may_apply() and time.monotonic() - started < _JOB_SECONDS:
            self._apply_record(waiting.popleft())
        self.work_seconds += time.monotonic() - started

    def _apply_record(self, record: ConsumerRecord) -> None:
        reader = self.reader
        time_before = reader.engine.calendar.now
        entry = reader.advance(record.offset, record.value)
        outcome, event_counts = reader.apply(entry)
        points = self._recorder.take() if self._recorder else []
        applied = AppliedEntry(
            end=reader.progress.offset,
            seq=reader.engine.seq,
            outcome=outcome,
            event_counts=event_counts,
            received=entry.received if entry.is_input else None,
            points=points,
            message_count=_count_messages(outcome, points),
        )
        self.unpublished.append(applied)
        if entry.is_input and reader.engine.calendar.now != time_before:
            self.time_moved_at = time.monotonic()
