"""How a replay's time and memory grow with its file."""

import datetime as dt
import random
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.results import Result
from streams.drivers.replay import replay
from streams.inputs.files import Inputs

TRADES_PER_DAY = 4_000
DAYS = 5
_FIRST_DAY = dt.datetime(2024, 1, 1, 9)


def _write(path: Path, days: int, trades_per_day: int) -> Path:
    draw = random.Random(0)
    with path.open("w") as file:
        file.write("id,time,instrument,quantity,price,buyer,seller\n")
        for number in range(days * trades_per_day):
            day, second = divmod(number, trades_per_day)
            traded_at = _FIRST_DAY + dt.timedelta(days=day, seconds=second)
            buyer, seller = draw.sample(range(20), 2)
            terms = f"S{draw.randrange(40)},{draw.randint(1, 500)},{draw.uniform(99, 101):.2f}"
            file.write(f"{number},{traded_at.isoformat()},{terms},M{buyer},M{seller}\n")
    return path


def _replay(days: int) -> tuple[float, float]:
    """Replays a file of so many days. Returns the processor seconds, and this process's peak memory in megabytes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The first replay loads the kernel and the report's libraries, which would flatter the ratio.
        for trades in (_write(folder / "first.csv", 2, 50), _write(folder / "trades.csv", days, TRADES_PER_DAY)):
            started = time.process_time()
            replay(Inputs((trades,)), {}, folder / trades.stem, note=lambda _: None)
        return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run() -> list[Result]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        (seconds, megabytes), (more_seconds, more_megabytes) = fresh.map(_replay, (DAYS, 10 * DAYS))
    small = DAYS * TRADES_PER_DAY
    large = 10 * DAYS * TRADES_PER_DAY
    return [
        Result(
            "Replay of ten times as many days",
            [more_seconds / seconds],
            "times as long",
            f"{seconds:.1f} s of processor time for {small:,} trades, and {more_seconds:.1f} s for {large:,}",
            at_most=11,
        ),
        Result(
            "Its peak memory",
            [more_megabytes / megabytes],
            "times as much",
            f"{megabytes:.0f} MB and {more_megabytes:.0f} MB, with {TRADES_PER_DAY:,} trades a day in both",
            at_most=1.2,
        ),
    ]
