"""The service draining a backlog, beside a plain Faust agent on the same records."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.results import Result, ratios
from benchmarks.rig import PATIENCE_SECONDS, drain_rate, rig, simulated_trades

RECORDS = 200_000
REPEATS = 3


def run() -> Iterator[Result]:
    trades, plain, ours = simulated_trades(RECORDS), [], []
    with rig() as services:
        for _ in range(REPEATS):
            with services.worker(topics := services.new_book()) as worker:
                worker.until("active")
                ours.append(drain_rate([worker], RECORDS, since=services.fill([topics], trades)))
            command = ["-m", "benchmarks.plain_faust", services.cluster.servers, topics.name("trades"), str(RECORDS)]
            plain.append(float(subprocess.check_output([sys.executable, *command], timeout=PATIENCE_SECONDS)))
    detail = f"{statistics.median(ours):,.0f} trades a second, and plain Faust {statistics.median(plain):,.0f}"
    yield Result(
        "Service draining a backlog, one trade a record", ratios(ours, plain), "times plain Faust", detail, at_least=5
    )
