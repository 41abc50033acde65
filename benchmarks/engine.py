"""The whole engine's speed on real trades, and the memory that it takes for each unsettled trade."""

import datetime as dt
import gc
import statistics
import time
from collections.abc import Iterator
from decimal import Decimal

from benchmarks.kernel import reference_seconds
from benchmarks.memory import resident_megabytes
from benchmarks.replay import NEPSE
from benchmarks.results import Result, microseconds, ratios
from deploy.local import Missing
from riskcore import Engine, Settings
from riskcore.events import Trade
from streams.inputs.files import Inputs
from streams.inputs.files.timeline import history

REPEATS = 3
UNSETTLED_TRADES = 5_000_000
_REFERENCE_EVERY_BATCHES = 10


def run() -> Iterator[Result]:
    yield _memory()
    yield _real_trades()


def _real_trades() -> Result:
    if not NEPSE.is_dir():
        raise Missing(f"the real trades are not at {NEPSE}")
    inputs = Inputs(trades=(NEPSE / "trades",), prices=(NEPSE / "closes.csv",))
    batches = [batch.events for batch in history(inputs, "UTC", lambda _: None)]
    gc.freeze()
    fast = []
    plain = []
    for _ in range(REPEATS):
        engine = Engine(Settings(assume_funded=True))
        seconds = 0.0
        samples = []
        for number, events in enumerate(batches):
            started = time.perf_counter()
            engine.apply(events)
            seconds += time.perf_counter() - started
            if number % _REFERENCE_EVERY_BATCHES == 0:
                samples.append(reference_seconds(engine.book(), times=10))
        fast.append(seconds / engine.seq)
        plain.append(statistics.mean(samples))
    detail = f"{microseconds(fast)} an event over {engine.seq:,} events, and the reference {microseconds(plain)}"
    return Result("Whole engine on real trades", ratios(plain, fast), "times the reference", detail, at_least=50)


def _memory() -> Result:
    """Measures how much the process grows for each trade, at 80%, 90% and 100% of them. Ids have 16 characters."""
    engine = Engine(Settings(minimum_call=1e18))
    noon = dt.datetime(2024, 1, 2, 12, tzinfo=dt.UTC)
    sizes = []
    before = resident_megabytes()
    step = 10_000
    for done in range(step, UNSETTLED_TRADES + 1, step):
        engine.apply(
            Trade(
                id=f"20240102{n:08}",
                time=noon,
                instrument=f"S{n % 242}",
                quantity=Decimal(10 + n % 997),
                price=Decimal("1272.50"),
                buyer=f"M{n % 55}",
                seller=f"M{n // 55 % 55}",
            )
            for n in range(done - step, done)
        )
        if done >= 0.8 * UNSETTLED_TRADES and done % (UNSETTLED_TRADES // 10) == 0:
            sizes.append((resident_megabytes() - before) * 2**20 / engine.figures().risk.trades)
    started = time.perf_counter()
    megabytes = sum(map(len, engine.snapshot_pieces())) / 2**20
    seconds = time.perf_counter() - started
    detail = f"{sizes[-1]:.0f} at {done:,}; a snapshot of {megabytes:.0f} MB stops it for {seconds * 1e3:.0f} ms"
    return Result("Memory for each unsettled trade, at 4 to 5 million", sizes, "bytes", detail, at_most=200)
