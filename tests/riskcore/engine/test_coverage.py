"""The default requirement against a next day that is drawn and revalued in full, with no formula of the product's.

The days have fat tails, implied volatility rises as prices fall, the months drift apart, and the currency falls as its
future rises. The book has seen 250 days of the same process.
"""

import functools

import numpy as np
import pytest
import QuantLib as ql
from msgspec.structs import replace

from tests.support.derivatives import engine_after, future, option
from tests.support.events import close, margins, number, trade
from tests.support.tiers import quick_first

DAYS, DRAWS, DAYS_TO_EXPIRY, MULTIPLIER = 250, 20_000, 25, 10
DAILY, IMPLIED = 0.012, 0.19
OPTIONS = {"C": ("call", 1.0), "P": ("put", 1.0), "FAR": ("put", 0.9), "FC": ("call", 1.0), "FP": ("put", 1.0)}
UNDERLYING = {"C": "NEAR", "P": "NEAR", "FAR": "NEAR", "FC": "ABROAD", "FP": "ABROAD"}
BOOKS = {
    "written straddle": {"C": -200, "P": -200},
    "written far put": {"FAR": -200},
    "put spread": {"P": 20, "FAR": -200},
    "calendar spread": {"NEAR": 200, "LATER": -200},
    "foreign future": {"ABROAD": 200},
    "written foreign straddle": {"FC": -200, "FP": -200},
}


def days(random, count):
    """Multiples of three futures' prices, of the rate and of implied volatility. Each is Student t with 5 degrees."""
    common, spread, own, of_rate, of_volatility = random.standard_normal((5, count)) * np.sqrt(
        3 / random.chisquare(5, count)
    )
    abroad = 0.6 * common + 0.8 * own
    logs = {
        "NEAR": DAILY * common,
        "LATER": DAILY * (0.99 * common + 0.141 * spread),
        "ABROAD": DAILY * abroad,
        "rate": DAILY * (-0.95 * abroad + 0.31 * of_rate),
        "implied": 0.07 * (-0.7 * common + 0.714 * of_volatility),
    }
    return {name: np.exp(values) for name, values in logs.items()}


def value(name, prices, today, implied, days_left):
    if name not in OPTIONS:
        return prices[name]
    (right, share), underlying = OPTIONS[name], UNDERLYING[name]
    kind = ql.Option.Call if right == "call" else ql.Option.Put
    return ql.blackFormula(
        kind, round(share * today[underlying]), prices[underlying], implied * (days_left / 365) ** 0.5
    )


@functools.cache
def margins_and_losses(book, seed):
    """Member A's margins in a market of two, and as a small member among large ones that hold other things."""
    holdings = BOOKS[book]
    random = np.random.default_rng(seed)
    paths = {name: (1000 * np.cumprod(each)).round(4) for name, each in days(random, DAYS).items()}
    today = {name: path[-1] for name, path in paths.items()}
    events = [future("NEAR", 300, family="I"), future("LATER", 400, family="I"), future("ABROAD", 300, currency="JPY")]
    for name, (right, share) in OPTIONS.items():
        strike, currency = round(share * today[UNDERLYING[name]]), "JPY" if UNDERLYING[name] == "ABROAD" else None
        events.append(option(name, right, strike, DAYS + DAYS_TO_EXPIRY, UNDERLYING[name], currency=currency))
    for day in range(DAYS):
        closed = close(day + 1, **{name: paths[name][day] for name in ("NEAR", "LATER", "ABROAD")})
        events.append(replace(closed, rates={"JPY": number(paths["rate"][day])}))
    paid = {name: round(value(name, today, today, IMPLIED, DAYS_TO_EXPIRY), 6) for name in holdings}
    for name, quantity in holdings.items():
        events.append(trade(*("AB" if quantity > 0 else "BA"), abs(quantity), paid[name], name, DAYS + 1))
    engine = engine_after(*events, currency="EUR")
    alone = margins(engine)["A"]
    engine.apply([trade(f"L{n}", f"S{n}", 10**9, 100, f"STOCK{n}", DAYS + 1) for n in range(4)])

    moves, losses = days(random, DRAWS), np.zeros(DRAWS)
    for draw in range(DRAWS):
        prices = {name: today[name] * each[draw] for name, each in moves.items()}
        for name, quantity in holdings.items():
            worth = value(name, prices, today, IMPLIED * moves["implied"][draw], DAYS_TO_EXPIRY - 1)
            rate = prices["rate"] if UNDERLYING.get(name, name) == "ABROAD" else 1
            losses[draw] -= quantity * MULTIPLIER * (worth - paid[name]) * rate
    return alone, margins(engine)["A"], losses


@pytest.mark.parametrize("seed", quick_first(1, range(3)))
@pytest.mark.parametrize("book", BOOKS)
def test_default_requirement_covers_99_percent_of_next_days(book, seed):
    alone, _, losses = margins_and_losses(book, seed)
    assert np.mean(losses <= alone.requirement) >= 0.99


@pytest.mark.parametrize("seed", quick_first(1, range(3)))
@pytest.mark.parametrize("book", [name for name in BOOKS if name != "foreign future"])
def test_options_and_spreads_are_covered_too_where_crowding_adds_next_to_nothing(book, seed):
    """An outright future is then charged little more than its normal VaR, which fat tails can pass."""
    _, small, losses = margins_and_losses(book, seed)
    assert np.mean(losses <= small.requirement) >= 0.99


def test_same_days_break_through_a_margin_that_sees_a_straddle_as_its_delta():
    alone, _, losses = margins_and_losses("written straddle", 0)
    assert np.mean(losses <= alone.requirement_parts.base) < 0.99


if __name__ == "__main__":
    for name in BOOKS:
        runs = [margins_and_losses(name, seed) for seed in range(3)]
        covered = [[f"{np.mean(run[2] <= run[which].requirement):.2%}" for run in runs] for which in (0, 1)]
        print(f"{name}: in a market of two {', '.join(covered[0])}; as a small member {', '.join(covered[1])}")
