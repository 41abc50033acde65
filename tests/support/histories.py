"""Random histories of a book, for property tests."""

import datetime as dt
from decimal import Decimal

from hypothesis import strategies as st

from riskcore.events import Clock
from tests.support.events import at, close, collateral, price, settings, trade

# More than a vector's eight of each, so that the kernel's arrays grow on the way.
members = st.sampled_from("ABCDEFGHIJK")
instruments = st.sampled_from("QRSTUVWXYZ") | st.just("X")
quantities = st.sampled_from(["0.000001", "0.1", "1", "100", "100", "250", "1000000000000"])
prices = st.sampled_from(["0.01", "9.5", "10", "10", "10", "10.25", "11", "5000"])
_changes = st.sampled_from(
    [
        {"alpha": 2},
        {"intraday": False},
        {"intraday": True, "horizon_days": 2},
        {"minimum_volatility": 0.05},
        {"assume_funded": True},
        {"settlement_days": 0},
        {"crowdix_minimum_members": 2},
        {"decay": 5},
    ]
)
_kinds = st.sampled_from(
    ["trade"] * 8 + ["undo"] * 3 + ["price"] * 4 + ["close", "collateral", "clock", "again", "set"]
)


@st.composite
def histories(draw, longest=60):
    events, trades, day = [], [], 1
    for step in range(draw(st.integers(0, longest))):
        kind, clock = draw(_kinds), (at() + dt.timedelta(minutes=7 * step)).time().isoformat()
        # Now and then an event is dated the day before, or the day after a close that has yet to come.
        dated = {"day": day + draw(st.sampled_from([0] * 10 + [-1, 1])), "clock": clock}
        if kind == "trade" or not trades:
            terms = (draw(members), draw(members), draw(quantities), draw(prices), draw(instruments))
            trades.append(trade(*terms, id=str(step), **dated))
            events.append(trades[-1])
        elif kind == "undo":  # From huge to tiny, or to nothing.
            old = draw(st.sampled_from(trades))
            quantity = old.quantity - draw(st.sampled_from([0, Decimal("1e-9")]))
            events.append(trade(old.seller, old.buyer, quantity, old.price, old.instrument, id=str(step), **dated))
        elif kind == "price":
            events.append(price(draw(prices), draw(instruments), **dated))
        elif kind == "close":
            events.append(close(day, **draw(st.dictionaries(instruments, prices, max_size=3))))
            day += 1
        elif kind == "collateral":
            events.append(collateral(draw(members), draw(st.sampled_from([0, 50, 1000, 10**9])), **dated))
        elif kind == "clock":
            events.append(Clock(seconds=draw(st.sampled_from([1, 1800]))))
        elif kind == "again":
            events.append(draw(st.sampled_from(events)))
        else:
            events.append(settings(**draw(_changes)))
    return events
