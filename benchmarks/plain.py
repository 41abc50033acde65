"""The whole engine on two-sided trades in whole shares, beside that of release 0.1.0. They take each batch in turn."""

import subprocess
import sys
from collections.abc import Iterator, Sequence

from benchmarks.feeds import REPEATS, TRADES, records
from benchmarks.results import Result, in_turn, microseconds, ratios
from deploy.local.release import released

_TIME_EACH_LINE = """
import gc, sys, time, msgspec, threadpoolctl
from riskcore import Engine, Settings
from riskcore.events import Event
engine = Engine(Settings(minimum_call=1e18))
threadpoolctl.threadpool_limits(1)
gc.freeze()
for line in sys.stdin.buffer:
    events, started = msgspec.json.decode(line, type=list[Event]), time.process_time()
    assert not engine.apply(events).rejects
    print(time.process_time() - started, flush=True)
"""


def _seconds_per_trade(program: Sequence[str], batches: list[bytes]) -> Iterator[float]:
    """Feeds the batches to `program`, and yields each one's share of the seconds for one trade. The first warms up."""
    with subprocess.Popen(program, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        for number, batch in enumerate(batches):
            process.stdin.write(batch + b"\n")
            process.stdin.flush()
            yield float(process.stdout.readline()) / TRADES * (number > 0)


def run() -> Iterator[Result]:
    programs = (sys.executable, "-c", _TIME_EACH_LINE), released("0.1.0", _TIME_EACH_LINE)
    batches = records(lambda _, trade: [trade])
    runs = [in_turn(*(_seconds_per_trade(each, batches) for each in programs)) for _ in range(REPEATS)]
    now, then = zip(*runs, strict=True)
    detail = f"{microseconds(now)} of processor time, beside {microseconds(then)}"
    yield Result("A plain trade", ratios(now, then), "times its cost in 0.1.0", detail, at_most=1)
