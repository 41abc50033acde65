"""A comparison of one book, against drawing its scenarios in plain NumPy."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.results import Result, ratios
from riskcore import Engine, Settings
from riskcore.comparison import ComparisonRecorder
from riskcore.events import Close
from riskcore.model.book import Book
from streams.simulation.market import SimulatedMarket

SCENARIOS = 100_000
REPEATS = 5


def _engine() -> Engine:
    """Returns an engine that has run the simulated market up to its first close with positions."""
    engine = Engine(Settings(scenario_count=SCENARIOS))
    day = []
    for event in SimulatedMarket():
        day.append(event)
        if isinstance(event, Close):
            if engine.apply(day).closes[-1].risk.trades:
                break
            day = []
    return engine


def _plain(book: Book) -> None:
    """Draws the scenarios and each account's profits in plain NumPy."""
    normals = np.random.default_rng(0).standard_normal((SCENARIOS, len(book.instruments)))
    normals @ np.linalg.cholesky(book.live_covariance).T @ book.positions


def _compare(engine: Engine) -> None:
    comparison = ComparisonRecorder(engine, {"default_fund": 1e7}).result()
    assert not comparison.standing.failures and not isinstance(comparison.residuals, str)


def _seconds(work: Callable[[], None]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def run() -> Iterator[Result]:
    # In a process of its own, whose peak neither plain NumPy nor another benchmark has raised.
    peak = subprocess.run([sys.executable, "-m", __name__], check=True, capture_output=True, text=True).stdout
    engine = _engine()
    book = engine.book()
    pairs = [(_seconds(lambda: _compare(engine)), _seconds(lambda: _plain(book))) for _ in range(REPEATS)]
    ours, plain = zip(*pairs, strict=True)
    size = f"{SCENARIOS:,} scenarios, {len(book.members)} members and {len(book.instruments)} instruments"
    yield Result(
        "A comparison of one book",
        ratios(ours, plain),
        "times plain NumPy's draws and profits",
        f"{np.median(ours):.2f} against {np.median(plain):.2f} s of processor time; {size}; every method, aggregate "
        "exposure, residual risk, the waterfall and netting",
        at_most=3,
    )
    yield Result("Peak memory of a process that does it", [float(peak)], "MB", size, at_most=1_000)


if __name__ == "__main__":
    _compare(_engine())
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
