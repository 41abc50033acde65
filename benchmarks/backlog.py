"""The service draining a backlog, beside a plain Faust agent on the same records."""

import datetime as dt
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import msgspec
import simplefix

from benchmarks.feeds import plain_trades
from benchmarks.results import Result, ratios
from benchmarks.rig import PATIENCE_SECONDS, Rig, rig, simulated_trades
from riskcore.events import Event, Trade

TRADES = 200_000
REPEATS = 3
PARTITIONS = 3
_PLAIN_RECORDS = 50_000
"""The records that the plain agent reads. They take it about as long as all the trades take the service."""


def _plain_rate(services: Rig, topic: str) -> float:
    """Returns the records a second at which the plain Faust agent reads `topic`."""
    command = [sys.executable, "-m", "benchmarks.plain_faust", services.cluster.servers, topic, str(_PLAIN_RECORDS)]
    return float(subprocess.check_output(command, timeout=PATIENCE_SECONDS))


def _as_fix(event: Event) -> bytes:
    """Returns a trade as a FIX trade capture report. Other events, such as a close, have none and stay JSON."""
    if not isinstance(event, Trade):
        return msgspec.json.encode(event)
    time = event.time.astimezone(dt.UTC)
    message = simplefix.FixMessage()
    sides = f"552=2|54=1|453=1|448={event.buyer}|447=D|452=4|54=2|453=1|448={event.seller}|447=D|452=4"
    fields = (
        f"8=FIX.4.4|35=AE|49=VENUE|56=HOUSE|34=1|52={time:%Y%m%d-%T}|571=R{event.id}|1003={event.id}|487=0|856=0|570=N|"
        f"55={event.instrument}|32={event.quantity}|31={event.price}|75={time:%Y%m%d}|60={time:%Y%m%d-%T.%f}|{sides}"
    )
    message.append_strings(fields.split("|"))
    return bytes(message.encode())


def run() -> Iterator[Result]:
    events = simulated_trades(TRADES)
    records = list(map(msgspec.json.encode, events))
    as_fix = list(map(_as_fix, events))
    busy = list(map(msgspec.json.encode, plain_trades(TRADES, per_second=100)))
    with rig() as services:
        services.fill([topics := services.new_book()], records[:_PLAIN_RECORDS])
        drain = partial(services.drain, trades=TRADES, partitions=PARTITIONS)
        rounds = [
            (
                drain(records, apart=True),
                drain(busy),
                _plain_rate(services, topics.name("trades")),
                drain(records),
                drain(as_fix),
            )
            for _ in range(REPEATS)
        ]
    apart, busily, plain, together, of_fix = zip(*rounds, strict=True)
    for how, rates, target in (
        ("in one process", together, 8),
        ("the same in a market of 100 trades a second", busily, None),
        ("an ingest worker and an engine", apart, None),
    ):
        detail = f"{statistics.median(rates):,.0f} trades a second, and plain Faust {statistics.median(plain):,.0f}"
        yield Result(
            f"A backlog of three partitions, {how}", ratios(rates, plain), "times plain Faust", detail, at_least=target
        )
    detail = f"{statistics.median(of_fix):,.0f} trades a second"
    yield Result("The first as FIX messages", ratios(of_fix, together), "times the rate of JSON", detail, at_least=0.5)
