"""A worker's copy of the book. It outlives terms, so that neither a takeover nor a lost broker has to load one.

It may be behind what has been published, and then catches up in silence. It may be ahead, and then holds what each
entry gave until a bookmark covers that, whichever engine has published it.
"""

import asyncio
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple, NoReturn, TypeVar

from aiokafka import ConsumerRecord
from aiokafka.errors import OffsetOutOfRangeError

from riskcore.engine.history_points import HistoryPoint, HistoryRecorder
from riskcore.outputs import Outcome
from streams.errors import CrowdixError
from streams.service.engine.poison import EngineFailed, stuck
from streams.service.engine.thread import EngineThread, Stuck
from streams.service.faust.agents import Agent
from streams.service.journal.checkpoints import Checkpoint
from streams.service.journal.reader import JournalReader
from streams.service.kafka.failures import hole
from streams.service.kafka.topics import Topics

Result = TypeVar("Result")

_MAX_UNPUBLISHED = 20_000
_JOB_SECONDS = 0.005
"""After this long, a job ends with its entry, so that a publication can take its turn."""


class Applied(NamedTuple):
    """What one entry gave."""

    end: int
    """The offset after it."""
    seq: int
    outcome: Outcome
    events: Counter[str]
    received: float | None
    """When it reached ingest, if it is input."""
    points: list[HistoryPoint]
    messages: int


def _count_messages(outcome: Outcome, points: list[HistoryPoint]) -> int:
    """A moment counts as the messages that would take as much memory, which is about one for ten members."""
    return len(outcome.alerts) + len(outcome.rejects) + sum(1 + len(each.margin_table.members) // 10 for each in points)


class Replica:
    def __init__(self, topics: Topics, reader: JournalReader, published: Checkpoint, thread: EngineThread) -> None:
        self._topics, self.reader, self.published, self._thread = topics, reader, published, thread
        self.lineage = published.lineage
        """Another than the published one's while its own stamp has yet to be published."""
        self.unpublished: deque[Applied] = deque()
        self.work_seconds = 0.0
        """What its entries have taken since the last snapshot, and so what a recovery would."""
        self.time_moved_at = -math.inf
        """When input last moved the book's time, by the monotonic clock."""
        self.is_leading = False
        """Otherwise it stops at what has been published. An event that breaks the active engine then spares it."""
        self._settled, self._journal_end = (reader.progress.offset, reader.engine.seq), 0
        self._recorder: HistoryRecorder | None = None
        self._failure: Exception | None = None
        self._changed = asyncio.Event()

    @property
    def offset(self) -> int:
        """The next entry that it has yet to apply."""
        return self.unpublished[-1].end if self.unpublished else self._settled[0]

    @property
    def is_behind(self) -> bool:
        return self.offset < self._journal_end

    def leads_to(self, published: Checkpoint) -> bool:
        """Whether what it has applied so far is what the engine that published this had."""
        both = min(self.reader.engine.seq, published.seq)
        skips_differ = any(seq <= both for seq in set(self.reader.skips) ^ set(published.skipped))
        return published.lineage == self.lineage and not skips_differ

    async def run(self, job: Callable[[], Result]) -> Result:
        return await self.look(lambda: self._unless_broken(job))

    async def look(self, job: Callable[[], Result]) -> Result:
        """On the engine's thread, between two entries. For a job whose failure says nothing about the book."""
        engine = self.reader.engine
        try:
            return await self._thread.run(job, lambda: engine.seq)
        except Stuck:
            raise stuck(engine.seq, self._thread.patience_seconds) from None

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.wait()

    def note(self, published: Checkpoint) -> None:
        """Takes a later bookmark, to which it leads."""
        if published.offset >= self.published.offset:
            self.published = published
            self._settle()

    async def reach(self, published: Checkpoint) -> None:
        """`follow` must be running."""
        await self.run(lambda: self._skip(published.skipped))
        self.note(published)
        await self.until(lambda: self.offset >= published.offset)
        self._settle()

    async def lead(self, skips: list[int]) -> None:
        await self.run(lambda: self._skip([*self.published.skipped, *skips]))
        await self.run(self._record)
        self.is_leading = True
        self._settle()

    async def follow(self, agent: Agent) -> NoReturn:
        """Applies the journal, as far as it may."""
        partition = self._topics.partition("journal")
        try:
            async with self._topics.cluster.consumer() as consumer, agent.shift(self._apply) as engine:
                consumer.assign([partition])
                consumer.seek(
                    partition, await self.run(lambda: self.reader.progress.offset)
                )  # After any job left over.
                self._settle()
                while True:
                    fetch = await consumer.getmany(timeout_ms=200)
                    self._journal_end = consumer.highwater(partition) or 0
                    await (engine.put(fetch[partition]) if fetch else engine.drain())
        except OffsetOutOfRangeError:
            raise hole(f"{partition.topic} has lost offset {self.offset}") from None
        finally:
            self.is_leading = False

    def _record(self) -> None:
        self._recorder = self.reader.engine.record()
        self._recorder.start_afresh()  # What it recorded in an earlier term may never have been published.

    def _skip(self, seqs: Iterable[int]) -> None:
        """What is past stays as it was applied."""
        past = self.reader.engine.seq
        self.reader.skips = {seq for seq in self.reader.skips if seq <= past} | {seq for seq in seqs if seq > past}

    async def _apply(self, records: list[ConsumerRecord]) -> None:
        waiting = deque(records)
        while waiting:
            await self.until(lambda: self._may_apply() and self._has_room())
            await self.run(lambda: self._apply_some(waiting))
            self._settle()
            if waiting:
                await asyncio.sleep(0.001)  # Long enough for a transaction's next step, which takes several turns.

    def _may_apply(self) -> bool:
        return self.is_leading or self.reader.progress.offset < self.published.offset

    def _has_room(self) -> bool:
        return sum(each.messages for each in list(self.unpublished)) <= _MAX_UNPUBLISHED

    def _apply_some(self, waiting: deque[ConsumerRecord]) -> None:
        reader, started = self.reader, time.monotonic()
        while waiting and self._may_apply() and time.monotonic() - started < _JOB_SECONDS:
            record, now = waiting.popleft(), reader.engine.calendar.now
            entry = reader.advance(record.offset, record.value)
            outcome, events = reader.apply(entry)
            received = entry.received if entry.is_input else None
            end, points = reader.progress.offset, self._recorder.take() if self._recorder else []
            messages = _count_messages(outcome, points)
            self.unpublished.append(Applied(end, reader.engine.seq, outcome, events, received, points, messages))
            if entry.is_input and reader.engine.calendar.now != now:
                self.time_moved_at = time.monotonic()
        self.work_seconds += time.monotonic() - started

    def _unless_broken(self, job: Callable[[], Result]) -> Result:
        """Half an entry must never be published, so after one failure every job fails."""
        if self._failure is None:
            try:
                return job()
            except CrowdixError as error:
                self._failure = error
            except Exception as error:
                self._failure = EngineFailed(self.published, self.reader.progress.offset, set(self.reader.skips), error)
        raise self._failure

    def _settle(self) -> None:
        """Lets go of what has been published, and wakes all that wait."""
        published = self.published
        while self.unpublished and self.unpublished[0].end <= published.offset:
            self._settled = self.unpublished.popleft()[:2]
        if self._settled[0] == published.offset and self._settled[1] != published.seq:
            raise hole(f"the journal gives {self._settled[1]} events where {published.seq} were published")
        self._changed.set()
        self._changed.clear()
