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
    while True:
        try:
            await attempt()
        except Exception as error:
            if not is_transient(error):
                raise
            logger.warning("%s starts over after: %r", what, most_serious(error))
        await asyncio.sleep(_RETRY_SECONDS)


async def first_of(*jobs: Awaitable[object]) -> None:
    """Runs the jobs until one ends, and then cancels the others. Failures are raised as an `ExceptionGroup`."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]  # type: ignore[arg-type, var-annotated]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
