"""How long a worker waits for its last snapshot."""

import asyncio
import threading

import pytest

from streams.service import shutdown


class FakeTime:
    """Stands in for `time`. The watch sleeps until the test moves it on."""

    def __init__(self):
        self.now, self._asleep, self._moved = 0.0, threading.Semaphore(0), threading.Semaphore(0)
        self.exits = []

    def monotonic(self):
        return self.now

    def sleep(self, _):
        self._asleep.release()
        self._moved.acquire()

    def exit(self, code):
        self.exits.append(code)
        self._asleep.release()

    def settle(self):
        assert self._asleep.acquire(timeout=30)

    def move_on(self, seconds):
        self.now += seconds
        self._moved.release()
        self.settle()


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(shutdown, "time", clock := FakeTime())
    monkeypatch.setattr(shutdown.os, "_exit", clock.exit)
    return clock


def test_worker_waits_while_it_makes_progress_and_exits_with_0_once_it_makes_none(clock):
    leaving = shutdown.Shutdown()
    leaving.request()
    clock.settle()
    for _ in range(5):
        clock.move_on(shutdown.STOP_SECONDS - 1)
        leaving.note_progress()
    assert clock.exits == []
    clock.move_on(shutdown.STOP_SECONDS)
    assert clock.exits == [0]


def test_second_signal_waits_neither_for_the_snapshot_nor_for_its_progress(clock):
    async def leave():
        with leaving.delayed():
            waiting = asyncio.ensure_future(leaving.wait())
            leaving.request()
            await asyncio.sleep(0)
            assert not waiting.done()
            leaving.request()
            await asyncio.wait_for(waiting, 30)

    leaving = shutdown.Shutdown()
    asyncio.run(leave())
    clock.settle()
    clock.move_on(shutdown.STOP_SECONDS - 1)
    leaving.note_progress()
    clock.move_on(1)
    assert clock.exits == [0]
