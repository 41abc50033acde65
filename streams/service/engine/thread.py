"""The thread on which the engine computes, so that heartbeats, ingest and HTTP go on however long an event takes."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Result = TypeVar("Result")

_LOOK_SECONDS = 0.5
"""How often a long job is checked for progress."""
_SHORT_SECONDS = 0.05
"""The event loop blocks for up to this long to wait for a job. If it ran beside the job, it would queue for the
interpreter's lock after every system call, and both would be slower."""


class Stuck(Exception):
    """A job has made no progress for too long. It cannot be stopped, so the process has to end."""


class EngineThread:
    """Runs jobs one at a time, in order. So each job sees an engine between two entries, and none needs a lock."""

    def __init__(self, patience_seconds: float) -> None:
        self.patience_seconds = patience_seconds
        """How long a job may go without progress."""
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        # This is no executor's thread, because the process would wait for that as it exits.
        threading.Thread(target=self._work, name="engine", daemon=True).start()

    async def run(self, job: Callable[[], Result], progress: Callable[[], object]) -> Result:
        """Runs a job, and returns its result. Raises `Stuck` if `progress()` stays the same for `patience_seconds`.

        If the caller is cancelled, a job that has not begun is dropped, and one that has begun runs to its end.
        """
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        if wait([future], _SHORT_SECONDS).done:
            return future.result()
        return await self._await_long_job(asyncio.wrap_future(future), progress)

    async def _await_long_job(self, result: asyncio.Future[Result], progress: Callable[[], object]) -> Result:
        last_progress = progress()
        stalled_seconds = 0.0
        try:
            while True:
                done, _ = await asyncio.wait([result], timeout=_LOOK_SECONDS)
                if done:
                    return result.result()
                # The waits are counted and not timed, so that a process which was frozen does not blame its engine.
                new_progress = progress()
                stalled_seconds = stalled_seconds + _LOOK_SECONDS if new_progress == last_progress else 0.0
                last_progress = new_progress
                if stalled_seconds >= self.patience_seconds:
                    raise Stuck
        finally:
            result.cancel()

    def _work(self) -> None:
        while True:
            _run_job(*self._jobs.get())  # The job is in no local variable, so an idle thread holds on to no engine.


def _run_job(job: Callable[[], Any], future: Future[Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
