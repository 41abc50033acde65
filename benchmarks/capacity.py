"""`python -m benchmarks.capacity [TRADES_A_DAY]`: three whole days of a large book through the service, and a takeover.

Three days are open just before a close, so that is the most that a book holds. With the default of 10 million a day
this takes about 50 minutes, 15 GB of disk and 10 GB of memory, and is not part of `make bench`.
"""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

import uvloop

from benchmarks import market
from benchmarks.memory import resident_megabytes
from benchmarks.rig import RigWorker, polls, rig
from streams.service.kafka.topics import Topics

SIZE = (550, 2_420)
DAYS = 3
_EVENTS_PER_RECORD = 500


def send(topics: Topics, events: Iterable[bytes]) -> None:
    """Sends JSON events to the book's trades topic, many to a record."""

    async def write(remaining: Iterator[bytes]) -> None:
        async with topics.cluster.producer() as producer:
            while record := b",".join(islice(remaining, _EVENTS_PER_RECORD)):
                await producer.send_and_wait(topics.name("trades"), b"[%b]" % record)

    uvloop.run(write(iter(events)))


@contextmanager
def _watching(worker: RigWorker) -> Iterator[list[float]]:
    """Gives a list that collects the seconds between the worker's publications, while the block runs."""
    gaps: list[float] = []
    done = threading.Event()

    def watch() -> None:
        seq = None
        since = time.perf_counter()
        while not done.wait(0.1):
            if (newest := worker.ask("/api/v1/risk").get("seq", seq)) != seq:
                gaps.append(time.perf_counter() - since)
                seq = newest
                since = time.perf_counter()

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield gaps
    finally:
        done.set()
        watcher.join()


def wait(worker: RigWorker, trades: int) -> None:
    """Waits until the worker's published figures count exactly this many trades."""
    next(_ for _ in polls(0.2, patience_seconds=3600) if worker.ask("/api/v1/risk").get("trades") == trades)


def main(per_day: int) -> None:
    with (
        rig() as services,
        services.worker(topics := services.new_book(), "--role", "ingest"),
        services.worker(topics, "--role", "engine") as active,
    ):
        active.until("active")
        with services.worker(topics, "--role", "engine") as standby:
            standby.until("standby")
            for day in range(DAYS):
                started = time.perf_counter()
                with _watching(active) as gaps:
                    send(topics, [market.close(day - 1)] if day else [])
                    send(topics, market.events(*SIZE, per_day, day, quoted=True))
                    wait(active, (day + 1) * per_day)
                print(
                    f"Day {day + 1}: {per_day / (time.perf_counter() - started):,.0f} trades a second;"
                    f" at most {max(gaps):.1f} s between publications;"
                    f" {resident_megabytes(active.process.pid):,.0f} MB,"
                    f" at most {resident_megabytes(active.process.pid, 'VmHWM'):,.0f}",
                    flush=True,
                )
            active.process.kill()
            started = time.perf_counter()
            wait(standby, DAYS * per_day)
            peak = resident_megabytes(standby.process.pid, "VmHWM")
            print(f"Takeover after kill -9: {time.perf_counter() - started:.0f} s, in at most {peak:,.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
