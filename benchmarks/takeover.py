"""The time from kill -9 of the active engine to the standby's first committed publication.

`python -m benchmarks.takeover SECONDS` runs the idle case alone, once, after that many seconds.
"""

import asyncio
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice

import msgspec
import uvloop

from benchmarks.results import Result
from benchmarks.rig import Rig, polls, rig, simulated_trades
from riskcore.events import Event
from streams.service.kafka.topics import Topics

TARGET_SECONDS = 10
REPEATS = 3
EVENTS_PER_SECOND = 5_000
IDLE_SECONDS = 30.0
_EVENTS_PER_RECORD = 100
_WARM_SECONDS = 5.0


@contextmanager
def _load(topics: Topics, events: Sequence[Event]) -> Iterator[None]:
    """Sends the events at `EVENTS_PER_SECOND` while the block runs. Raises if they run out before it ends."""
    done = threading.Event()
    remaining = iter(events)

    async def send() -> None:
        async with topics.cluster.producer() as producer:
            due = time.monotonic()
            while not done.is_set() and (record := list(islice(remaining, _EVENTS_PER_RECORD))):
                await producer.send_and_wait(topics.name("trades"), msgspec.json.encode(record))
                due += len(record) / EVENTS_PER_SECOND
                await asyncio.sleep(due - time.monotonic())

    sender = threading.Thread(target=uvloop.run, args=[send()])
    sender.start()
    try:
        yield
        if not sender.is_alive():
            raise RuntimeError("the load ended before the standby took over")
    finally:
        done.set()
        sender.join()


def _take_over(services: Rig, events: Sequence[Event], idle_seconds: float | None) -> float:
    """Returns the seconds that one takeover takes: under load if `idle_seconds` is None, else after so long idle."""
    topics = services.new_book()
    with ExitStack() as running:
        active = running.enter_context(services.worker(topics))
        active.until("active")
        standby = running.enter_context(services.worker(topics))
        standby.until("standby")
        if idle_seconds is None:
            running.enter_context(_load(topics, events))
        else:
            services.fill([topics], list(map(msgspec.json.encode, events[:25_000])))
        time.sleep(idle_seconds or _WARM_SECONDS)

        trades = active.ask("/api/v1/risk")["trades"]
        active.process.kill()
        killed_at = time.perf_counter()
        for _ in polls():
            # A worker has figures to show only once it has committed them.
            if standby.ask("/api/v1/risk").get("trades", -1) >= trades:
                break
        return time.perf_counter() - killed_at


def _idle(services: Rig, events: Sequence[Event], seconds: float, repeats: int) -> Result:
    times = [_take_over(services, events, seconds) for _ in range(repeats)]
    return Result("Takeover after kill -9, idle", times, "s", f"no input for {seconds:g} s", at_most=TARGET_SECONDS)


def run() -> Iterator[Result]:
    events = simulated_trades(150_000)
    with rig() as services:
        times = [_take_over(services, events, None) for _ in range(REPEATS)]
        detail = f"{EVENTS_PER_SECOND:,} events a second"
        yield Result("Takeover after kill -9, under load", times, "s", detail, at_most=TARGET_SECONDS)
        yield _idle(services, events, IDLE_SECONDS, repeats=1)


if __name__ == "__main__":
    with rig() as own_services:
        print(_idle(own_services, simulated_trades(25_000), float(sys.argv[1]), repeats=1))
