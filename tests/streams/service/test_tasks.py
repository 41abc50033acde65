import asyncio

import pytest
from aiokafka.errors import ProducerFenced

from streams.service import tasks
from streams.service.tasks import first_of, retry_forever


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(tasks, "_RETRY_SECONDS", 0)


async def fenced():
    raise ProducerFenced


def test_job_starts_over_after_a_transient_failure_of_one_of_its_tasks_and_ends_at_any_other():
    attempts = []

    async def attempt():
        attempts.append("started")
        if len(attempts) == 3:
            raise ValueError("a bug")
        async with asyncio.TaskGroup() as group:
            group.create_task(fenced())

    with pytest.raises(ValueError, match="a bug"):
        asyncio.run(retry_forever("the job", attempt))
    assert len(attempts) == 3


def test_job_that_is_cancelled_while_it_is_failing_does_not_start_over():
    """A frozen engine that wakes is fenced, and learns that another has the book, in the same instant."""
    attempts = []
    passed_over = asyncio.Event()

    async def slow_to_close():
        try:
            await asyncio.Event().wait()
        finally:
            passed_over.set()
            await asyncio.sleep(0.01)

    async def term():
        attempts.append("started")
        assert len(attempts) == 1, "the cancellation was lost"
        async with asyncio.TaskGroup() as group:
            group.create_task(slow_to_close())
            group.create_task(fenced())

    asyncio.run(first_of(retry_forever("the term", term), passed_over.wait()))
    assert attempts == ["started"]
