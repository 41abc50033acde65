"""A worker's memory over many days."""

import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.results import Result
from benchmarks.rig import polls, rig
from riskcore.events import Close, Event, Price, Trade
from streams.service.client.clients import sending
from streams.simulation.market import HISTORY_DAYS, SimulatedMarket

DAYS = 100
_WINDOW = 10


def resident_megabytes(process: int | str = "self", field: str = "VmRSS") -> float:
    """Returns a process's resident memory, or another `field` of its status in /proc, such as the peak "VmHWM"."""
    (line,) = [line for line in Path(f"/proc/{process}/status").read_text().splitlines() if line.startswith(field)]
    return int(line.split()[1]) / 1024


def _days() -> Iterator[list[Event]]:
    """Yields each day of the simulated market, with its close and without its `Price` events."""
    day: list[Event] = []
    for event in SimulatedMarket():
        if not isinstance(event, Price):
            day.append(event)
        if isinstance(event, Close):
            yield day
            day = []


def run() -> Iterator[Result]:
    sizes = []
    trades = 0
    with (
        rig() as services,
        services.worker(topics := services.new_book()) as worker,
        sending(topics, "trades") as sender,
    ):
        for _, day in zip(range(HISTORY_DAYS + DAYS), _days(), strict=False):
            sender.send(day)
            if today := sum(isinstance(event, Trade) for event in day):
                trades += today
                next(_ for _ in polls() if worker.ask("/api/v1/risk").get("trades") == trades)
                sizes.append(resident_megabytes(worker.process.pid))
    early = statistics.median(sizes[_WINDOW : 2 * _WINDOW])
    late = sizes[-_WINDOW:]
    yield Result(
        f"A worker's memory on the last {_WINDOW} of {DAYS} simulated days",
        [size / early for size in late],
        f"times that on days {_WINDOW + 1} to {2 * _WINDOW}",
        f"{early:.0f} MB early, and {statistics.median(late):.0f} MB after {trades:,} trades",
        at_most=1.1,
    )
