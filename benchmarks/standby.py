"""`python -m benchmarks.standby [TRADES]`: a takeover with many open trades, beside one of a book that starts empty.

Each is timed from the signal until the standby has published. Under load that is until it has also worked off the
trades that had been sent when it first published. With the default of 10 million this takes about ten minutes and 6 GB
of memory, and is not part of `make bench`.
"""

import signal
import statistics
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext

from benchmarks import market
from benchmarks.capacity import send, wait
from benchmarks.results import Result, ratios
from benchmarks.rig import Rig, RigWorker, polls, rig

SIZE = (55, 242)
REPEATS = 3
TRADES_PER_SECOND = 5_000
_WARM_SECONDS = 5.0
CASES = {"kill -9, idle": (signal.SIGKILL, False), "kill -9, under load": (signal.SIGKILL, True)}
CASES |= {"SIGTERM, under load": (signal.SIGTERM, True)}


class _WatchedBook:
    """A book with `trades` open trades and an active worker, on which takeovers are timed."""

    def __init__(self, services: Rig, running: ExitStack, trades: int) -> None:
        self._services = services
        self._running = running
        self._topics = services.new_book()
        self._active = self._start("active")
        self._sent = trades
        self._more = market.events(*SIZE, 10_000_000, day=1, quoted=True)
        send(self._topics, market.events(*SIZE, trades, quoted=True))
        wait(self._active, trades)

    def take_over(self, number: signal.Signals, under_load: bool) -> float:
        """Starts a standby, signals the active worker, and returns the seconds until the standby has caught up."""
        standby = self._start("standby")
        with self._load() if under_load else nullcontext():
            time.sleep(_WARM_SECONDS)
            self._active.process.send_signal(number)
            started = time.perf_counter()
            standby.until("active")
            sent = self._sent
            next(_ for _ in polls(0.02) if standby.ask("/api/v1/risk").get("trades", -1) >= sent)
            seconds = time.perf_counter() - started
        self._active.process.wait()
        self._active = standby
        return seconds

    def _start(self, state: str) -> RigWorker:
        (worker := self._running.enter_context(self._services.worker(self._topics))).until(state)
        return worker

    @contextmanager
    def _load(self) -> Iterator[None]:
        """Sends `TRADES_PER_SECOND` while the block runs."""
        done = threading.Event()

        def paced() -> Iterator[bytes]:
            due = time.monotonic()
            while not done.is_set():
                yield (event := next(self._more))
                self._sent += b'"trade"' in event
                if (ahead := (due := due + 1 / TRADES_PER_SECOND) - time.monotonic()) > 0.02:
                    time.sleep(ahead)

        (sender := threading.Thread(target=send, args=[self._topics, paced()])).start()
        try:
            yield
        finally:
            done.set()
            sender.join()


def main(trades: int) -> None:
    with rig() as services, ExitStack() as running:
        books = [_WatchedBook(services, running, count) for count in (trades, 0)]
        for name, case in CASES.items():
            large, empty = zip(*([book.take_over(*case) for book in books] for _ in range(REPEATS)), strict=True)
            detail = (
                f"{statistics.median(large):.1f} s with {trades:,} open trades, and {statistics.median(empty):.1f} s"
            )
            print(Result(f"Takeover after {name}", ratios(large, empty), "times", detail, at_most=1.2), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
