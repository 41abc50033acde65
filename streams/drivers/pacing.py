"""Adds the market time between events, for a driver that plays them at a chosen speed."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from riskcore.events import Event, Price, Prices, Trade, Unreadable
from streams.inputs.files.spool import Batch
from streams.simulation.market import STEP_SECONDS, SimulatedMarket

LONGEST_PAUSE_SECONDS = 300.0  # Of market time: nobody wants to watch a night go by.


class PacedBatch(NamedTuple):
    """Events, and the market time that passes after them."""

    seconds: float
    events: Sequence[Event | Unreadable]
    origin: Callable[[int], str] = "simulated event {}".format


def simulated_batches(market: SimulatedMarket) -> Iterator[PacedBatch]:
    return (PacedBatch(*step) for step in market.steps())


def recorded_batches(batches: Iterable[Batch], zone: dt.tzinfo) -> Iterator[PacedBatch]:
    """Paces a recorded history, by cutting its batches wherever trades and prices have moved on by `STEP_SECONDS`.

    `zone` is the time zone of times that have none.
    """
    reached = math.inf
    for batch in batches:
        first = 0
        for index, event in enumerate(batch.events):
            if isinstance(event, Trade | Price | Prices):
                now = event.time.replace(tzinfo=event.time.tzinfo or zone).timestamp()
                if now - reached >= STEP_SECONDS:
                    yield PacedBatch(min(now - reached, LONGEST_PAUSE_SECONDS), *batch.part(first, index))
                    first = index
                if abs(now - reached) >= STEP_SECONDS:
                    reached = now
        yield PacedBatch(0, *batch.part(first, len(batch.events)))
