"""More trades, more ingest workers and more books, each beside one worker on one book."""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from benchmarks.results import Result
from benchmarks.rig import Rig, polls, rig, simulated_trades
from riskcore.events import Event, Trade

TRADES = 50_000
REPEATS = 2


def _rate(services: Rig, events: Sequence[Event], books: int = 1, ingest_workers: int = 0) -> float:
    """Trades a second through all books, from the first publication with any to the last."""
    trades = books * sum(isinstance(event, Trade) for event in events)
    all_topics = [services.new_book(max(ingest_workers, 1)) for _ in range(books)]
    for topics in all_topics:
        services.fill(topics, events, max(ingest_workers, 1))
    with ExitStack() as running:
        role = ["--role", "engine" if ingest_workers else "all"]
        engines = [running.enter_context(services.worker(topics, *role)) for topics in all_topics]
        if ingest_workers:
            engines[0].until("active")
        for _ in range(ingest_workers):
            running.enter_context(services.worker(all_topics[0], "--role", "ingest"))
        first = None
        for _ in polls():
            done = sum(engine.ask("/api/v1/risk").get("trades", 0) for engine in engines)
            if first and done == trades:
                return float((done - first[0]) / (time.perf_counter() - first[1]))
            first = first or (done and (done, time.perf_counter()))
    raise AssertionError


def run() -> Iterator[Result]:
    # No closes: across partitions they would overtake trades. So every trade stays unsettled.
    many = [event for event in simulated_trades(10 * TRADES) if isinstance(event, Trade)]
    few = many[:TRADES]
    with rig() as services:
        base = [_rate(services, few) for _ in range(REPEATS)]
        for measure, rates in (
            (f"Ten times the trades ({len(many):,}), over days that never close, run once", [_rate(services, many)]),
            ("An engine with two ingest workers", [_rate(services, few, ingest_workers=2) for _ in range(REPEATS)]),
            ("Two books at once, together", [_rate(services, few, books=2) for _ in range(REPEATS)]),
        ):
            detail = f"{statistics.median(rates):,.0f} trades a second, beside {statistics.median(base):,.0f}"
            yield Result(
                measure, [rate / statistics.median(base) for rate in rates], f"times one worker on {TRADES:,}", detail
            )
