"""The thread that does the sums, so that heartbeats, ingest and HTTP go on however long an event takes."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Result = TypeVar("Result")

_LOOK_SECONDS = 0.5
_SHORT_SECONDS = 0.05
"""The event loop stands still for a job this short. Running beside it, it would queue for the interpreter's lock after
every call to the system, and both would be slower."""


class Stuck(Exception):
    """A job has made no progress for too long. It cannot be stopped, so the process has to end."""


class EngineThread:
    """Does jobs one at a time, in order. So each sees an engine between two entries, and none needs a lock."""

    def __init__(self, patience_seconds: float) -> None:
        self.patience_seconds = patience_seconds
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        # Not an executor's, which the process would wait for as it exits.
        threading.Thread(target=self._work, name="engine", daemon=True).start()

    async def run(self, job: Callable[[], Result], progress: Callable[[], object]) -> Result:
        """A job that has begun goes on to its end, also if the caller is cancelled."""
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        if wait([future], _SHORT_SECONDS).done:
            return future.result()
        result, seen, waited = asyncio.wrap_future(future), progress(), 0.0
        try:
            while not (await asyncio.wait([result], timeout=_LOOK_SECONDS))[0]:
                # Counted and not timed, so that a process which was frozen does not blame its engine.
                waited = waited + _LOOK_SECONDS if seen == (seen := progress()) else 0.0
                if waited >= self.patience_seconds:
                    raise Stuck
            return result.result()
        finally:
            result.cancel()

    def _work(self) -> None:
        while True:
            _do(*self._jobs.get())  # In a call of its own, so that an idle thread holds on to no engine.


def _do(job: Callable[[], Any], future: Future[Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
