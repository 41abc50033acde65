"""What each margin strategy costs the clearing house (Berlinger et al. 2017, section 3).

    raw margin = z(99%) x sqrt(2 days) x the last year's volatility x price x |net position| + spread / 2 x contracts
    P(a call goes unpaid) = 1 - exp(-illiquidity x call)

The requirement is the engine's own rule on that raw margin. All strategies meet the same trades and the same luck.
"""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from riskcore.model.book import Floats
from riskcore.model.rules import requirement
from riskcore.settings import Settings
from riskcore.studies.microsimulation.accounts import ClientAccounts
from riskcore.studies.microsimulation.history import Crisis, Dates, MarketHistory, last_year
from riskcore.studies.microsimulation.trading import Positions, Size, flat, trade

LEVEL = 0.99
HOLDING_DAYS = 2

_SMOOTH = Settings(margin_rule="smooth_transition")


@dataclass(frozen=True)
class Strategy:
    """The results of one margin strategy."""

    settings: Settings
    margins: Floats
    """The requirement on each day, per open contract and averaged over the paths."""
    losses: Floats
    """The clearing house's loss on each day, per open contract and averaged over the paths."""
    unpaid: float
    """The share of calls that went unpaid."""

    def summary(self) -> tuple[Floats, Floats]:
        """Returns the average, 99th and 99.9th percentile over the days, first of losses and then of margins."""
        losses, margins = (
            np.r_[series.mean(), np.percentile(series, [99, 99.9])] for series in (self.losses, self.margins)
        )
        return losses, margins


@dataclass(frozen=True)
class StrategyComparison:
    """The results of all strategies, on the same days and trades."""

    dates: Dates
    crises: list[Crisis]
    """The crises that overlap the dates."""
    strategies: dict[str, Strategy]

    def correlation(self, one: str, other: str) -> float:
        """Returns the correlation of two strategies' daily margins."""
        return float(np.corrcoef(self.strategies[one].margins, self.strategies[other].margins)[0, 1])

    def cost(self, name: str, crisis: Crisis) -> float:
        """Returns a strategy's total loss during a crisis, per open contract."""
        return float(self.strategies[name].losses[crisis.covers(self.dates)].sum())


class _StrategyDay(NamedTuple):
    """The market on one day."""

    price: float
    change: float
    var: float
    """The VaR of one contract."""
    spread: float
    illiquidity: float
    in_crisis: bool

    def basis(self, positions: Positions) -> tuple[Floats, Floats]:
        """Returns what a rule works from: each client's raw margin, and the value of its position."""
        size = np.abs(positions.net)
        return self.var * size + self.spread / 2 * positions.gross, self.price * size

    def apply(self, settings: Settings, basis: tuple[Floats, Floats], previous: Floats) -> Floats:
        return requirement(settings, basis[0], gross=basis[1], previous=previous, in_stress=self.in_crisis)


def compare_strategies(
    market: MarketHistory,
    start: dt.date,
    end: dt.date,
    crises: Sequence[Crisis],
    size: Size,
    *,
    illiquidity_scale: float = 1.0,
    progress: Callable[[float], None] = lambda share: None,
) -> StrategyComparison:
    """Simulates every strategy from `start` to `end`.

    Illiquidity, per unit of money, is `illiquidity_scale` x the funding spread as a fraction.
    """
    period = market.period(start, end)
    dates = market.dates[period]
    crises = [crisis for crisis in crises if crisis.covers(dates).any()]
    in_crisis = np.any([np.zeros(len(dates), dtype=bool), *(crisis.covers(dates) for crisis in crises)], axis=0)
    days = _days(market, period, in_crisis, illiquidity_scale)
    vix = market.complete("vix", period)
    activity = vix[period] / np.nanmean(last_year(vix, period), axis=1)

    def closes(done: float, share: float) -> Iterator[tuple[_StrategyDay, Positions]]:
        for number, close in enumerate(zip(days, trade(dates, activity, size), strict=True), 1):
            yield close
            progress(done + share * number / len(days))

    rules = _levelled(closes(0, 0.2), size)
    return StrategyComparison(dates, crises, _run(rules, closes(0.2, 0.8), size))


def _days(
    market: MarketHistory, period: slice, in_crisis: NDArray[np.bool_], illiquidity_scale: float
) -> list[_StrategyDay]:
    prices = market.prices[period]
    changes = np.diff(market.prices, prepend=np.nan)[period]
    var = ndtri(LEVEL) * np.sqrt(HOLDING_DAYS) * last_year(market.returns(), period).std(axis=1, ddof=1) * prices
    for date in market.dates[period][var == 0]:
        raise ValueError(f"the price does not move in the year to {date}, so there is no margin to smooth")
    has_spread = "bid_ask_spread" in market.series
    spreads = market.complete("bid_ask_spread", period)[period] if has_spread else np.zeros(len(prices))
    illiquidity = illiquidity_scale * market.complete("funding_spread", period)[period]
    return [_StrategyDay(*day) for day in zip(prices, changes, var, spreads, illiquidity, in_crisis, strict=True)]


def _levelled(closes: Iterator[tuple[_StrategyDay, Positions]], size: Size) -> dict[str, Settings]:
    """Returns the rules, each with its free number set to give smooth transition's average margin (footnotes 10, 11).

    Margins do not depend on who defaults, and are linear in those numbers, so one pass solves for them.
    The paper leaves immediate transition at the full buffer, and so at a higher average. Both forms are here.
    """
    smooth = flat(size).net
    target = raw = calm = value = 0.0
    for day, positions in closes:
        basis = day.basis(positions)
        smooth = day.apply(_SMOOTH, basis, smooth)
        target += positions.per_contract(smooth)
        raw += (today := positions.per_contract(basis[0]))
        calm += 0 if day.in_crisis else today
        value += positions.per_contract(basis[1])
    if value == 0:
        raise ValueError("no client ever holds a position; simulate more days, clients or paths")
    if calm == 0:
        raise ValueError("every day is in a crisis, so immediate transition never holds its buffer")
    return {
        "full_smoothing": Settings(margin_rule="full_smoothing", flat_margin_rate=target / value),
        "no_smoothing": Settings(margin_rule="no_smoothing", constant_buffer=target / raw - 1),
        "immediate_transition": Settings(margin_rule="immediate_transition"),
        "smooth_transition": _SMOOTH,
        "immediate_levelled": Settings(margin_rule="immediate_transition", margin_buffer=(target - raw) / calm),
    }


def _run(
    rules: dict[str, Settings], closes: Iterator[tuple[_StrategyDay, Positions]], size: Size
) -> dict[str, Strategy]:
    """Runs every rule through the same closes, with the same random limits on what clients can pay."""
    random = np.random.default_rng([size.seed, 2])
    held = flat(size)
    accounts = {name: ClientAccounts(held.net.shape) for name in rules}
    required = dict.fromkeys(rules, held.net)
    daily: dict[str, list[tuple[float, float]]] = {name: [] for name in rules}
    for day, positions in closes:
        # An exponential limit is under a call with just the chance in the formula.
        luck = random.standard_exponential(held.net.shape)
        limit = luck / day.illiquidity if day.illiquidity > 0 else np.inf
        before = day.basis(held)
        after = day.basis(positions)
        for name, settings in rules.items():
            due = day.apply(settings, before, required[name])
            required[name] = day.apply(settings, after, required[name])
            losses = accounts[name].close_day(held.net, day.change, due, required[name], limit)
            daily[name].append((positions.per_contract(required[name]), positions.per_contract(losses)))
        held = positions
    results = {name: np.array(rows) for name, rows in daily.items()}
    return {
        name: Strategy(rules[name], table[:, 0], table[:, 1], accounts[name].unpaid) for name, table in results.items()
    }
