"""A small market in mid-session, with correlated instruments."""

import msgspec
import numpy as np

from riskcore import Engine
from riskcore.events import Event
from tests.support.events import close, price, trade


def event(kind, /, **fields):
    return msgspec.convert({"type": kind, **fields}, Event)


def random_market(settings=None):
    """Members M0 to M6 in instruments I0 to I5, on day 13 at 10:00."""
    random, engine = np.random.default_rng(0), Engine(settings)
    prices = 50 * np.exp(np.cumsum(0.02 * (random.normal(size=(13, 1)) + random.normal(size=(13, 6))), axis=0)).round(4)
    for day, row in enumerate(prices.round(2), start=1):
        quotes = {f"I{at}": value for at, value in enumerate(row)}
        events = [price(value, name, day) for name, value in quotes.items()]
        for name in [*quotes] * 3:
            buyer, seller = (f"M{at}" for at in random.choice(7, 2, replace=False))
            events.append(trade(buyer, seller, random.integers(1, 500), quotes[name], name, day))
        assert engine.apply(events + [close(day)] * (day < 13)).rejects == []
    return engine
