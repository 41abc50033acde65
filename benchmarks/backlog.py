"""The service draining a backlog, beside a plain Faust agent on the same records."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.results import Result, ratios
from benchmarks.rig import PATIENCE_SECONDS, Worker, polls, rig, simulated_trades

RECORDS = 200_000
REPEATS = 3


def drain_rate(worker: Worker, trades: int) -> float:
    """Trades a second, from the first publication that has any to the one that has them all. Start-up is left out."""
    first = None
    for _ in polls():
        done = worker.ask("/api/v1/risk").get("trades", 0)
        if done and not first:
            first = (done, time.perf_counter())
        elif first and done == trades:
            break
    assert first
    return float((trades - first[0]) / (time.perf_counter() - first[1]))


def run() -> Iterator[Result]:
    trades, plain, ours = simulated_trades(RECORDS), [], []
    with rig() as services:
        for _ in range(REPEATS):
            topics = services.new_book()
            services.fill(topics, trades)
            command = ["-m", "benchmarks.plain_faust", services.cluster.servers, topics.name("trades"), str(RECORDS)]
            plain.append(float(subprocess.check_output([sys.executable, *command], timeout=PATIENCE_SECONDS)))
            with services.worker(topics) as worker:
                ours.append(drain_rate(worker, RECORDS))
    detail = f"{statistics.median(ours):,.0f} trades a second, and plain Faust {statistics.median(plain):,.0f}"
    yield Result(
        "Service draining a backlog, one trade a record", ratios(ours, plain), "times plain Faust", detail, at_least=5
    )
