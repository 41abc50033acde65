"""Simulates futures and options on the stocks' index, and on oil in a foreign currency.

Each has futures in three months, with options on the first two.
"""

import datetime as dt
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from riskcore.events import Close, Event, Fx, Instrument, Price, Trade
from riskcore.model.book import Option
from riskcore.model.options import value_and_delta

CURRENCY = "XTS"
"""The currency of oil. It is ISO 4217's code for tests, so it is foreign in any book."""
MONTHS = 3
MONTHS_WITH_OPTIONS = 2
_EXPIRY_DAY = 20
_STRIKES = (0.9, 0.95, 1.0, 1.05, 1.1)
_TYPICAL_TRADE_VALUE = 100_000


@dataclass
class _Family:
    """The futures and options on one underlying, and the current state of its market."""

    name: str
    currency: str | None
    multiplier: int
    spot: float
    volatility: float
    """The annual volatility of its options at the money."""
    carry: float = 0.0
    """What a year to expiry adds to the log of a future's price. It wanders, so that months do not move as one."""


class Derivatives:
    """Makes the derivatives' events for a simulated market.

    Beside random trades, one member keeps writing straddles, and another keeps buying one month against the next.
    """

    def __init__(self, seed: int, members: Sequence[str], index: Callable[[], float]) -> None:
        self._random = np.random.default_rng([seed, 1])
        self._members = members
        self._index = index
        self._families = [_Family("INDEX", None, 10, index(), 0.13), _Family("OIL", CURRENCY, 1_000, 80.0, 0.32)]
        self._rate = 1.3
        self._ids = itertools.count(1)
        self._days_moved = 0.0
        self._listed: dict[str, tuple[_Family, Instrument]] = {}

    def around(self, close: Close) -> list[Event]:
        """Returns the close with the futures' prices and the rate added, followed by the terms of new listings.

        The first close is also preceded by the terms of the first listings.
        """
        first = [] if self._listed else list(self._list(close.date))
        self._move(max(1 - self._days_moved, 0.0))
        prices = {terms.instrument: self._price(terms, close.date) for terms in self._of_kind("future")}
        close = replace(close, prices=close.prices | prices, rates={CURRENCY: Decimal(f"{self._rate:.4f}")})
        self._days_moved = 0.0
        return [*first, close, *self._list(close.date + dt.timedelta(days=3))]  # Nothing is traded past its expiry.

    def step(self, time: dt.datetime, days: float) -> list[Event]:
        """Moves the market on by `days`, and returns the futures' prices, some trades and sometimes a rate."""
        self._move(days)
        day = time.date()
        random = self._random
        futures = self._of_kind("future")
        options = self._of_kind("option")
        events: list[Event] = (
            [Fx(time=time, currency=CURRENCY, rate=Decimal(f"{self._rate:.4f}"))] if random.random() < 0.1 else []
        )
        events += [Price(time=time, instrument=each.instrument, price=self._price(each, day)) for each in futures]
        one, other = (self._members[each] for each in random.choice(20, 2, replace=False))
        legs = [(kind[random.integers(len(kind))], one, other) for kind in (futures, options)]
        writer, spreader = self._members[20:22]
        if random.random() < 0.1:
            future = futures[0]
            near = [each for each in options if each.underlying == future.instrument]
            strike = min((each.strike or 0 for each in near), key=lambda each: abs(each - self._price(future, day)))
            legs += [(each, one, writer) for each in near if each.strike == strike]
            legs += [(futures[-2], spreader, other), (futures[-1], other, spreader)]
        return [*events, *(self._trade(time, *leg) for leg in legs)]

    def _of_kind(self, kind: str) -> list[Instrument]:
        """Returns the listed futures or options, by family and then in order of listing."""
        listed = [listing for listing in self._listed.values() if listing[1].kind == kind]
        return [terms for _, terms in sorted(listed, key=lambda listing: listing[0].name)]

    def _move(self, days: float) -> None:
        """Moves the spot prices, the exchange rate, the carries and the volatilities on by `days`."""

        def shock(daily: float) -> float:
            return daily * math.sqrt(days) * float(self._random.standard_normal())

        index, oil = self._families
        index.spot = self._index()
        oil.spot *= math.exp(shock(0.02) + 0.01 * days * math.log(80 / oil.spot))
        self._rate *= math.exp(shock(0.005) + 0.01 * days * math.log(1.3 / self._rate))
        for family, usual in zip(self._families, (0.13, 0.32), strict=True):
            family.carry += shock(0.05 * usual) - 0.05 * days * family.carry
            family.volatility *= math.exp(shock(0.05) + 0.1 * days * math.log(usual / family.volatility))
        self._days_moved += days

    def _list(self, day: dt.date) -> Iterator[Instrument]:
        """Drops the contracts that expired before `day`, and yields the terms of those that are newly listed."""
        self._listed = {name: listing for name, listing in self._listed.items() if (listing[1].expiry or day) >= day}
        first = 12 * day.year + day.month - (day.day <= _EXPIRY_DAY)
        for family, offset in itertools.product(self._families, range(MONTHS)):
            expiry = dt.date((first + offset) // 12, (first + offset) % 12 + 1, _EXPIRY_DAY)
            name = f"{family.name}-{expiry:%Y-%m}"
            future = Instrument(
                instrument=name,
                kind="future",
                family=family.name,
                currency=family.currency,
                multiplier=Decimal(family.multiplier),
                expiry=expiry,
            )
            new = [] if name in self._listed else [future]
            if offset < MONTHS_WITH_OPTIONS and all(terms.underlying != name for _, terms in self._listed.values()):
                new += _options_on(future, family)
            self._listed |= {terms.instrument: (family, terms) for terms in new}
            yield from new

    def _price(self, terms: Instrument, day: dt.date) -> Decimal:
        """Returns a contract's model price on `day`. An option's volatility is higher at lower strikes."""
        family = self._listed[terms.instrument][0]
        years = max(((terms.expiry or day) - day).days, 1) / 365
        price = family.spot * math.exp(family.carry * years)
        if terms.strike:
            strike = float(terms.strike)
            skewed = family.volatility * (price / strike) ** 0.5
            price = float(value_and_delta(Option(0, 0, terms.right == "call", strike, years, skewed, 0.0), price)[0])
        return Decimal(f"{max(price, 0.01):.2f}")

    def _trade(self, time: dt.datetime, terms: Instrument, buyer: str, seller: str) -> Trade:
        family = self._listed[terms.instrument][0]
        return Trade(
            id=f"D{next(self._ids)}",
            time=time,
            instrument=terms.instrument,
            quantity=Decimal(math.ceil(_TYPICAL_TRADE_VALUE / family.spot / family.multiplier)),
            price=self._price(terms, time.date()),
            buyer=buyer,
            seller=seller,
        )


def _options_on(future: Instrument, family: _Family) -> list[Instrument]:
    return [
        replace(
            future,
            instrument=f"{future.instrument}-{right[0].upper()}{strike}",
            kind="option",
            underlying=future.instrument,
            right=right,
            strike=Decimal(strike),
            volatility=Decimal(f"{family.volatility:.3f}"),
        )
        for strike in (round(family.spot * share) for share in _STRIKES)
        for right in ("call", "put")
    ]
