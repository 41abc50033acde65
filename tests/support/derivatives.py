"""Futures at 100 and options on them, with a value of the options that owes nothing to the code under test."""

import math
from statistics import NormalDist

from riskcore import Engine, Settings
from tests.support.events import date, price
from tests.support.markets import event

YEARS, VOLATILITY, MULTIPLIER = 73 / 365, 0.3, 10


def black(right, future, strike, years=YEARS, volatility=VOLATILITY):
    spread = volatility * math.sqrt(years)
    d = math.log(future / strike) / spread + spread / 2
    call = future * NormalDist().cdf(d) - strike * NormalDist().cdf(d - spread)
    return call if right == "call" else call - future + strike


def derivatives_book(holdings, **settings):
    """Member A holds these against B. Futures are MAR and JUN; an option on MAR has a name such as call-100."""
    terms = {"multiplier": MULTIPLIER, "expiry": str(date(74))}
    events = [
        event("instrument", instrument="MAR", kind="future", family="OIL", **terms),
        event("instrument", instrument="JUN", kind="future", family="OIL", **terms | {"expiry": str(date(165))}),
        price(100, "MAR"),
        price(100, "JUN"),
    ]
    for name, quantity in holdings.items():
        right, _, strike = name.partition("-")
        if strike:
            option = {"underlying": "MAR", "right": right, "strike": strike, "volatility": VOLATILITY}
            events.append(event("instrument", instrument=name, kind="option", **option, **terms))
        value = repr(round(black(right, 100, float(strike)), 12)) if strike else 100
        buyer, seller = "AB" if quantity > 0 else "BA"
        fields = {"buyer": buyer, "seller": seller, "quantity": abs(quantity), "price": value}
        events.append(event("trade", id=name, time=f"{date(1)}T11:00:00", instrument=name, **fields))
    engine = Engine(Settings().changed(settings))
    assert engine.apply(events).rejects == []
    return engine.book()
