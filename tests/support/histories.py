"""Random histories of a book, for property tests."""

import datetime as dt
from decimal import Decimal
from typing import get_args

from hypothesis import strategies as st
from msgspec.structs import replace

from riskcore import Settings
from riskcore.events import (
    Amend,
    Cancel,
    Clock,
    Close,
    CloseCorrection,
    Dividend,
    Factor,
    Fx,
    Haircut,
    Instrument,
    MarketFactors,
    Member,
    Payment,
    Position,
    Price,
    Prices,
    Split,
    StressModel,
    StressPeriod,
    StressScenario,
)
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
        {"call_wait_seconds": 600, "call_raise_seconds": 1200, "urgent_call": 10**6},
        {"confirm_payments": True},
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
ONE_OF_EACH = [
    settings(currency="EUR", margin_rule="smooth_transition", default_fund=5000, funding_illiquidity=0.001),
    *CONTRACTS,
    Member(member="A", groups=("banks",), parent="B", fund_contribution=Decimal(100)),
    Factor(name="tech", weights={"X": Decimal(1)}),
    StressScenario(name="crash", shocks={"*": Decimal("-0.3")}),
    StressModel(intercept=Decimal(-3), coefficients={"vix": Decimal("0.1")}),
    Close(date=date(0), prices={"X": Decimal(9), "Z": Decimal(10), "Q": Decimal(90)}, rates={"SEK": Decimal("0.1")}),
    MarketFactors(time=at(), values={"vix": Decimal(20)}),
    StressPeriod(active=True, reason="a drill"),
    Haircut(asset="SEK", haircut=Decimal("0.1")),
    collateral("A", 5000, asset="SEK"),
    Position(time=at(), member="D", instrument="Q", quantity=Decimal(-5), price=Decimal(88)),
    trade(id="a", buyer_account="clients"),
    trade("B", "C", 3, 10, "Z", id="b"),
    trade("C", "A", 20, "0.2", "W", id="c"),
    trade("E", "A", 7, id="d", settlement_date=date(9)),
    Amend(time=at(), instrument="X", trade_id="a", quantity=Decimal(90)),
    Cancel(time=at(), instrument="X", trade_id="yet to come"),
    Split(date=date(2), instrument="X", new=3, old=2),
    Dividend(date=date(3), instrument="Q", amount=Decimal(2)),
    Price(time=at(), instrument="X", price=Decimal(11), spread=Decimal("0.1")),
    Prices(time=at(), prices={"Z": Decimal("9.5"), "Q": Decimal(91)}),
    Fx(time=at(), currency="SEK", rate=Decimal("0.11")),
    CloseCorrection(date=date(0), prices={"Z": Decimal("10.1")}, rates={"SEK": Decimal("0.105")}),
    Payment(time=at(), member="A", amount=Decimal(5), id="wire 1", by="desk", reason="as on the statement"),
    Clock(seconds=3600),
    close(1),
]
"""A day with every type of event but an action on a call, which needs the call's id."""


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
                Dividend(date=date(dated["day"] + draw(st.integers(0, 1))), instrument=instrument, amount=value / 8),
                Haircut(asset=draw(st.sampled_from(["SEK", "X"])), haircut=Decimal("0.2")),
                CloseCorrection(date=date(dated["day"] - 1), prices={instrument: value}),
                Payment(time=time, member=old.buyer, amount=value * draw(st.sampled_from([10, -1]))),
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
