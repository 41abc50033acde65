"""Answers questions about a running book, on copies of its engine, without holding up the stream."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager
from typing import TypeVar

from riskcore import Engine
from riskcore.analysis import BookExplanation, Scenario, ScenarioResult, explain, what_if
from streams.errors import CrowdixError
from streams.sinks.monitor import Analysis, Monitor

logger = logging.getLogger(__name__)

REFRESH_SECONDS = 0.5
"""The shortest time between two standing analyses."""
PATIENCE_SECONDS = 0.25
"""How long a request waits for a new analysis. It is short, since a scrape carries the alerts and must not time out."""
MAX_WAITING = 8
"""The most requests in one queue, including the one being served."""
SEARCH_SECONDS = 30.0
WORK_SHARE = 0.1
"""The share of wall time that each of the standing analysis, the questions and the direct reads may take.

They are limited because they compete with the engine.
"""

T = TypeVar("T")


class Busy(Exception):
    """Too many questions are waiting."""


class NoBook(Exception):
    """This process is not the active engine."""


class Analyst:
    """Runs the slow work behind HTTP requests: explanations, what-ifs, and reads of the engine and the history.

    It also keeps the standing analysis, which is the explanation of the whole book that the board and the metrics show.
    It works only when asked, so a book that nobody watches pays nothing.
    """

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        # Separate queues, so that a flood of questions cannot starve the board and the metrics.
        self._standing = _QuestionQueue(monitor, REFRESH_SECONDS)
        self._questions = _QuestionQueue(monitor, 0.0)
        self._looks = _QuestionQueue(monitor, 0.0)
        self._searches = _QuestionQueue(monitor, 0.0)
        self._refreshing: asyncio.Task[None] | None = None

    async def refresh(self) -> None:
        """Starts to bring `monitor.analysis` up to date, and waits at most `PATIENCE_SECONDS` for that."""
        latest = self._monitor.latest
        analysis = self._monitor.analysis
        if latest is None or (analysis and analysis.explanation.seq >= latest.figures.risk.seq):
            return
        if self._refreshing is None or self._refreshing.done():
            self._refreshing = asyncio.create_task(self._refresh())
        await asyncio.wait([self._refreshing], timeout=PATIENCE_SECONDS)

    async def explain(self, members: Collection[str], groups: Collection[str]) -> BookExplanation:
        return (await self._questions.ask(lambda copy: _explain(copy, members, groups)))[0]

    async def what_if(self, scenario: Scenario) -> ScenarioResult:
        return (await self._questions.ask(lambda copy: what_if(copy, scenario)))[0]

    async def read_engine(self, read: Callable[[Engine], T]) -> T:
        """Returns `read(engine)`, run on the live engine between events. It must be quick, since the engine waits."""
        return await self._looks.read_engine(read)

    async def search(self, job: Callable[[], Awaitable[T]]) -> T:
        """Runs a search of the history, and gives up after `SEARCH_SECONDS`.

        Searches run one at a time, because the history is read on the thread that publishes.
        """
        async with self._searches.turn():
            try:
                async with asyncio.timeout(SEARCH_SECONDS):
                    return await job()
            except TimeoutError:
                raise CrowdixError(f"the history could not be read in {SEARCH_SECONDS:g} s") from None

    def close(self) -> None:
        if self._refreshing:
            self._refreshing.cancel()

    async def _refresh(self) -> None:
        try:
            self._monitor.set_analysis(Analysis(*await self._standing.ask(_explain)))
        except NoBook:
            pass
        except Exception:
            # Margining does not depend on this. The old analysis runs out, and the board says so.
            logger.exception("the book could not be analysed")


class _QuestionQueue:
    """Serves one question at a time. After a read or a copy of the engine, it pauses in proportion to the cost."""

    def __init__(self, monitor: Monitor, least_seconds: float) -> None:
        self._monitor = monitor
        self._least_seconds = least_seconds
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._opens_at = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Waits until earlier questions and the pause after them are over. Raises `Busy` if the queue is full."""
        if self._waiting >= MAX_WAITING:
            raise Busy
        self._waiting += 1
        try:
            async with self._turn:
                await asyncio.sleep(max(self._opens_at - time.monotonic(), 0))
                yield
        finally:
            self._waiting -= 1

    async def ask(self, question: Callable[[Engine], T]) -> tuple[T, float]:
        """Runs `question` on a copy of the engine. Returns the answer, and the monotonic time of the copy."""
        async with self.turn():
            return await self._answer(question)

    async def read_engine(self, read: Callable[[Engine], T]) -> T:
        async with self.turn():
            started, found, cost = await self._read(read)
            self._opens_at = started + cost / WORK_SHARE
            return found

    async def _read(self, read: Callable[[Engine], T]) -> tuple[float, T, float]:
        """Runs `read` on the live engine between events. Returns when it began, its result, and its seconds."""
        if self._monitor.latest is None or (engine := self._monitor.engine) is None:
            raise NoBook

        def timed() -> tuple[float, T, float]:
            return (now := time.monotonic()), read(engine), time.monotonic() - now

        started, found, cost = await self._monitor.between_events(timed)
        return started, found, cost

    async def _answer(self, question: Callable[[Engine], T]) -> tuple[T, float]:
        """Snapshots the engine, then restores the snapshot and runs `question` on it in another thread."""
        engine = self._monitor.engine
        started, pieces, cost = await self._read(lambda book: book.snapshot_pieces(trades=False))

        def work() -> T:
            nonlocal cost
            # Processor time: a thread that waits for a busy engine takes nothing from it.
            began = time.thread_time()
            try:
                return question(_restored(pieces))
            finally:
                cost += time.thread_time() - began

        try:
            answer = await asyncio.to_thread(work)
        finally:
            self._opens_at = started + max(cost / WORK_SHARE, self._least_seconds)
        if self._monitor.engine is not engine:
            raise NoBook  # This process has lost the book meanwhile.
        return answer, started


def _restored(pieces: list[bytes]) -> Engine:
    """Returns an engine restored from the pieces of a snapshot, and empties the list.

    For a large book the pieces take a gigabyte of memory, which the question will need.
    """
    data = b"".join(pieces)
    pieces.clear()
    return Engine.restore(data)


def _explain(copy: Engine, members: Collection[str] = (), groups: Collection[str] = ()) -> BookExplanation:
    return explain(copy.book(), copy.figures().risk, members=members, groups=groups)
