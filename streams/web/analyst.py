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
PATIENCE_SECONDS = 0.25
"""How long a scrape waits for a new analysis. It carries the alerts, so it must never time out."""
MAX_WAITING = 8
SEARCH_SECONDS = 30.0
WORK_SHARE = 0.1
"""Of wall time, for each of the standing analysis, questions and looks. They compete with the engine."""

T = TypeVar("T")


class Busy(Exception):
    """Too many questions are waiting."""


class NoBook(Exception):
    """This process is not the active engine."""


class Analyst:
    """Works only when asked, so a book that nobody watches pays nothing."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        # Apart, so that a flood of questions cannot starve the board and the metrics.
        self._standing, self._questions = _QuestionQueue(monitor, REFRESH_SECONDS), _QuestionQueue(monitor, 0.0)
        self._looks, self._searches = _QuestionQueue(monitor, 0.0), _QuestionQueue(monitor, 0.0)
        self._refreshing: asyncio.Task[None] | None = None

    async def refresh(self) -> None:
        """Starts to bring `monitor.analysis` up to date, and waits a moment for that."""
        latest, analysis = self._monitor.latest, self._monitor.analysis
        if latest is None or (analysis and analysis.explanation.seq >= latest.figures.risk.seq):
            return
        if self._refreshing is None or self._refreshing.done():
            self._refreshing = asyncio.create_task(self._refresh())
        await asyncio.wait([self._refreshing], timeout=PATIENCE_SECONDS)

    async def explain(self, members: Collection[str], groups: Collection[str]) -> BookExplanation:
        return (await self._questions.ask(lambda copy: _explain(copy, members, groups)))[0]

    async def what_if(self, scenario: Scenario) -> ScenarioResult:
        return (await self._questions.ask(lambda copy: what_if(copy, scenario)))[0]

    async def look(self, read: Callable[[Engine], T]) -> T:
        """For what is quickly read from the engine itself, which waits meanwhile."""
        return await self._looks.look(read)

    async def search(self, job: Callable[[], Awaitable[T]]) -> T:
        """For the history, which is read on the thread that publishes."""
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
            self._monitor.keep(Analysis(*await self._standing.ask(_explain)))
        except NoBook:
            pass
        except Exception:
            # Margining does not depend on this. The old analysis runs out, and the board says so.
            logger.exception("the book could not be analysed")


class _QuestionQueue:
    """One question at a time, with a rest after it in proportion to what it took."""

    def __init__(self, monitor: Monitor, least_seconds: float) -> None:
        self._monitor, self._least_seconds = monitor, least_seconds
        self._turn, self._waiting, self._opens_at = asyncio.Lock(), 0, 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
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
        """The answer, and when its copy was taken, by the monotonic clock."""
        async with self.turn():
            return await self._answer(question)

    async def look(self, read: Callable[[Engine], T]) -> T:
        async with self.turn():
            started, found, cost = await self._read(read)
            self._opens_at = started + cost / WORK_SHARE
            return found

    async def _read(self, read: Callable[[Engine], T]) -> tuple[float, T, float]:
        """When it began, what it found, and how long it took."""
        if self._monitor.latest is None or (engine := self._monitor.engine) is None:
            raise NoBook

        def timed() -> tuple[float, T, float]:
            return (now := time.monotonic()), read(engine), time.monotonic() - now

        started, found, cost = await self._monitor.between_events(timed)
        return started, found, cost

    async def _answer(self, question: Callable[[Engine], T]) -> tuple[T, float]:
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
            raise NoBook  # It was deposed meanwhile.
        return answer, started


def _restored(pieces: list[bytes]) -> Engine:
    """Empties `pieces`, which for a large book are a gigabyte that the question will need."""
    data = b"".join(pieces)
    pieces.clear()
    return Engine.restore(data)


def _explain(copy: Engine, members: Collection[str] = (), groups: Collection[str] = ()) -> BookExplanation:
    return explain(copy.book(), copy.figures().risk, members=members, groups=groups)
