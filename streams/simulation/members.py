"""Seeded, simulated members who trade at real closing prices, for markets whose members' trades are not public.

Members differ in size. Each has a view on the market and one on each stock, and both drift. The stronger its view,
the likelier a member is on that side of a trade, so that the members who agree form a crowd. No view knows a price.
In a crowded spell, most of their money goes into one stock.
"""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from riskcore.events import Trade
from streams.inputs.files.closes import WORTHLESS, Closes

TRADES_PER_STOCK = 10
TYPICAL_TRADE_VALUE = 100_000
PERSISTENCE = 0.97  # Half of a view is gone after a month.
SPELL_DAYS = 5
CROWDED_SHARE = 0.8


def simulated_trades(
    closes: Closes, members: int, first: dt.date, last: dt.date, seed: int, crowding: float = 0.0
) -> Iterator[Trade]:
    """Yields trades at each day's closing prices from `first` to `last`.

    `crowding` is the chance that a spell of `SPELL_DAYS` is crowded. A day on which no price has changed is taken as a
    holiday.
    """
    random = np.random.default_rng(seed)
    stocks = sorted({name for prices in closes.values() for name in prices})
    names = [f"simulated-{number + 1:0{len(str(members))}}" for number in range(members)]
    sizes = random.lognormal(size=members)
    views = random.standard_normal((1 + len(stocks), members))
    before: dict[str, Decimal] = {}
    weights = _weights(len(stocks), crowding, np.random.default_rng([seed, 1]))
    for day, prices in closes.items():
        is_holiday = prices == before
        before = prices
        if is_holiday or not first <= day <= last:
            continue
        views = PERSISTENCE * views + np.sqrt(1 - PERSISTENCE**2) * random.standard_normal(views.shape)
        for stock, view, weight in zip(stocks, (views[0] + views[1:]) / np.sqrt(2), next(weights), strict=True):
            if (price := prices.get(stock, WORTHLESS)) == WORTHLESS:
                continue
            buyers, sellers = (
                random.choice(members, TRADES_PER_STOCK, p=keenness / keenness.sum())
                for keenness in (sizes * np.exp(view), sizes * np.exp(-view))
            )
            values = weight * TYPICAL_TRADE_VALUE * random.lognormal(size=TRADES_PER_STOCK)
            for number in np.flatnonzero(buyers != sellers):
                yield Trade(
                    id=str(number),
                    time=dt.datetime.combine(day, dt.time(16)),
                    instrument=stock,
                    quantity=Decimal(max(round(values[number] / float(price)), 1)),
                    price=price,
                    buyer=names[buyers[number]],
                    seller=names[sellers[number]],
                )


def _weights(stocks: int, crowding: float, random: np.random.Generator) -> Iterator[list[float]]:
    """Yields, for each day, a factor for the size of each stock's trades.

    The factors average 1, so a crowded day is no busier than another.
    """
    while True:
        weights = np.ones(stocks)
        if random.random() < crowding:
            weights *= 1 - CROWDED_SHARE
            weights[random.integers(stocks)] += CROWDED_SHARE * stocks
        yield from [weights.tolist()] * SPELL_DAYS
