"""The whole engine on the same trades in the forms that real feeds have, beside two-sided trades in whole shares."""

import datetime as dt
import gc
import time
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import pairwise

import msgspec
import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from benchmarks.results import Result, in_turn, microseconds, ratios
from riskcore import Engine, Settings
from riskcore.events import Event, Price, Trade

MEMBERS = 55
STOCKS = 242
TRADES = 80_000
WARM_UP = 10_000
REPEATS = 9
_BATCH = 2_000
_OPENING = dt.datetime(2024, 1, 2, 9, tzinfo=dt.UTC)

Form = Callable[[int, Trade], list[Event]]
"""Turns a trade and its number into the events that one kind of feed would send for it."""


def plain_trades(count: int, per_second: int = 2) -> list[Trade]:
    """Returns simulated two-sided trades in whole shares. Nearly every one is at a new price."""
    random = np.random.default_rng(0)
    stocks = random.integers(STOCKS, size=count)
    buyers = random.integers(MEMBERS, size=count)
    sellers = (buyers + random.integers(1, MEMBERS, size=count)) % MEMBERS
    prices = np.linspace(20, 300, STOCKS)[stocks] * random.uniform(0.999, 1.001, count)
    rows = zip(
        *(each.tolist() for each in (stocks, buyers, sellers, random.integers(1, 500, count), prices)), strict=True
    )
    return [
        Trade(
            id=f"{number:016}",
            time=_OPENING + dt.timedelta(seconds=number / per_second),
            instrument=f"S{stock}",
            quantity=Decimal(quantity),
            price=Decimal(f"{price:.2f}"),
            buyer=f"M{buyer}",
            seller=f"M{seller}",
        )
        for number, (stock, buyer, seller, quantity, price) in enumerate(rows)
    ]


def _one_sided(_: int, trade: Trade) -> list[Event]:
    buy = replace(trade, buyer=None, seller=None, member=trade.buyer, side="buy")
    return [buy, replace(buy, member=trade.seller, side="sell")]


def _fraction(number: int, trade: Trade) -> list[Event]:
    return [replace(trade, quantity=trade.quantity + Decimal(7_919 * number % 10**6).scaleb(-6))]


def _priced(number: int, trade: Trade) -> list[Event]:
    price = Price(time=trade.time, instrument=trade.instrument, price=trade.price + Decimal("0.01"))
    return [trade, price] if number % 10 == 9 else [trade]


FORMS: dict[str, tuple[Form, float | None]] = {
    "A trade as two one-sided reports": (_one_sided, 2),
    "A trade in a quantity of six decimals": (_fraction, 1.3),
    "A trade with a price after every ten": (_priced, 1.3),
}


def records(form: Form) -> list[bytes]:
    """Returns the trades in one form, as batches of JSON. The first batch is for warming up.

    They are JSON so that each repeat decodes new objects, which nothing has hashed or converted yet.
    """
    forms = [form(number, trade) for number, trade in enumerate(plain_trades(WARM_UP + TRADES))]
    bounds = pairwise([0, *range(WARM_UP, len(forms) + 1, _BATCH)])
    return [msgspec.json.encode([event for each in forms[start:end] for event in each]) for start, end in bounds]


def seconds_per_trade(batches: list[bytes]) -> Iterator[float]:
    """Applies the batches to a new engine, and yields each one's share of the processor seconds for one trade.

    The shares add up to the mean cost of a trade. That of the first batch, which warms up, is 0.
    """
    engine = Engine(Settings(minimum_call=1e18))
    for number, batch in enumerate(batches):
        events = msgspec.json.decode(batch, type=list[Event])
        started = time.process_time()
        if rejects := engine.apply(events).rejects:
            raise ValueError(f"the benchmark's own event was rejected: {rejects[0]}")
        yield (time.process_time() - started) / TRADES if number else 0.0


def run() -> Iterator[Result]:
    plain = records(lambda _, trade: [trade])
    with threadpool_limits(1):
        for measure, (form, target) in FORMS.items():
            batches = records(form)
            gc.freeze()
            runs = [in_turn(seconds_per_trade(batches), seconds_per_trade(plain)) for _ in range(REPEATS)]
            theirs, usual = zip(*runs, strict=True)
            detail = f"{microseconds(theirs)} of processor time, beside {microseconds(usual)}"
            yield Result(measure, ratios(theirs, usual), "times a plain trade", detail, at_most=target)
