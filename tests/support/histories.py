"""Random histories of a book, for property tests."""

import datetime as dt
from decimal import Decimal
from typing import get_args

from hypothesis import strategies as st
from msgspec.structs import replace

from riskcore import Settings
from riskcore.events import Amend, Cancel, Clock, Fx, Haircut, Instrument, Position, Price, Prices, Split, StressPeriod
from tests.support.events import at, close, collateral, date, price, settings, trade

# More than a vector's eight of each, so that the kernel's arrays grow on the way.
members = st.sampled_from("ABCDEFGHIJK")
instruments = st.sampled_from("QRSTUVWXYZ") | st.just("X")
# No ratio of these is exactly the bins' tolerance of 1e-9, where the model itself jumps and rounding picks the side.
quantities = st.sampled_from(["0.0000013", "0.1", "1", "100", "100", "250", "1700000000000"])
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
        *({"margin_rule": rule} for rule in get_args(get_args(Settings.__annotations__["margin_rule"])[0])),
    ]
)
_kinds = st.sampled_from(
    ["trade"] * 8 + ["undo"] * 3 + ["price"] * 4 + ["close", "collateral", "clock", "again", "set"]
)
_option = {"kind": "option", "underlying": "Z", "strike": Decimal(10), "volatility": Decimal("0.3"), "currency": "SEK"}
CONTRACTS = [
    Instrument(instrument="Z", kind="future", multiplier=Decimal(10), expiry=date(4), currency="SEK"),
    Instrument(instrument="Y", right="call", multiplier=Decimal(10), expiry=date(2), **_option),
    Instrument(instrument="W", right="put", expiry=date(4), **_option),
    Instrument(instrument="Q", currency="SEK"),
]


@st.composite
def _rare_event(draw, trades, dated):
    old, time = draw(st.sampled_from(trades)), at(**dated)
    correction = {"time": time, "instrument": old.instrument, "trade_id": draw(st.sampled_from([old.id, "50"]))}
    correction["side"] = draw(st.sampled_from([None, None, "buy"]))
    member, instrument, value = draw(members), draw(instruments), Decimal(draw(prices))
    return draw(
        st.sampled_from(
            [
                Cancel(**correction),
                Amend(**correction, price=value),
                Amend(**correction, quantity=Decimal(7)),
                replace(old, id=f"{old.id}c", buyer_account="client"),
                Position(time=time, member=member, instrument=instrument, quantity=Decimal(-5), price=value),
                Prices(
                    time=time,
                    prices=dict.fromkeys([*"QRSTUVWXYZ", *map(str, range(draw(st.integers(0, 1)) * 15))], value),
                ),
                Price(time=time, instrument=instrument, price=value, spread=value / 10),
                StressPeriod(active=draw(st.booleans())),
                Fx(time=time, currency="SEK", rate=value / 100),
                Split(date=time.date(), instrument=instrument, new=draw(st.sampled_from([1, 2, 11])), old=3),
                collateral(member, 70, asset=draw(st.sampled_from(["SEK", "X"])), **dated),
                Haircut(asset=draw(st.sampled_from(["SEK", "X"])), haircut=Decimal("0.2")),
                *CONTRACTS,
            ]
        )
    )


@st.composite
def histories(draw, longest=60, rich=False):
    """A rich one has corrections, client accounts, derivatives, currencies and splits too."""
    events, trades, day = [], [], 1
    if rich:
        events += CONTRACTS[: draw(st.integers(0, len(CONTRACTS)))]
    for step in range(draw(st.integers(0, longest))):
        kind, clock = draw(_kinds), (at() + dt.timedelta(minutes=7 * step)).time().isoformat()
        # Now and then an event is dated the day before, or the day after a close that has yet to come.
        dated = {"day": day + draw(st.sampled_from([0] * 10 + [-1, 1])), "clock": clock}
        if kind == "trade" or not trades:
            terms = (draw(members), draw(members), draw(quantities), draw(prices), draw(instruments))
            trades.append(trade(*terms, id=str(step), **dated))
            events.append(trades[-1])
        elif rich and draw(st.booleans()):
            events.append(draw(_rare_event(trades, dated)))
        elif kind == "undo":  # From huge to tiny, or to nothing.
            old = draw(st.sampled_from(trades))
            quantity = old.quantity - draw(st.sampled_from([0, Decimal("7e-9")]))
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
