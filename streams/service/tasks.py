"""Helpers that retry and combine a worker's asynchronous jobs."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import NoReturn

from streams.service.kafka.failures import is_transient, most_serious

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


async def retry_forever(what: str, attempt: Callable[[], Awaitable[None]]) -> NoReturn:
    """Runs `attempt` again, after a pause, whenever it returns or meets a transient failure.

    Any other failure is raised, and ends the worker. `what` names the job in the log.
    """
    this_task = asyncio.current_task()
    assert this_task
    while True:
        try:
            # In a task of its own, because a failing task group cancels its parent, which would count below.
            await asyncio.ensure_future(attempt())
        except Exception as error:
            if not is_transient(error):
                raise
            logger.warning("%s starts over after: %r", what, most_serious(error))
        # A task group that is cancelled while it is failing raises the failure, and drops the cancellation.
        if this_task.cancelling():
            raise asyncio.CancelledError
        await asyncio.sleep(_RETRY_SECONDS)


async def first_of(*jobs: Awaitable[object]) -> None:
    """Runs the jobs until one ends, and then cancels the others. Failures are raised as an `ExceptionGroup`."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]  # type: ignore[arg-type, var-annotated]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
