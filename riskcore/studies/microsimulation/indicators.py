"""Studies which market factors mark the clearing house's loss days (Berlinger et al. 2016).

Clients trade futures on several stocks. The requirement is the one-day 99% historical VaR of each one's portfolio over
the last year, and no call is ever paid. Under `take_all` clients withdraw all that is above the requirement each day,
and under `take_nothing` they leave it.

They trade each stock as in the 2017 paper, at average volatility. The "OIS" of model 5 is read as the LIBOR-OIS spread,
which the paper's text describes.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskcore.model.book import Floats
from riskcore.studies.logit import Flags, LogitFit, fit_indicator
from riskcore.studies.microsimulation.accounts import ClientAccounts
from riskcore.studies.microsimulation.history import YEAR, Dates, MarketHistory, last_year
from riskcore.studies.microsimulation.trading import Size, growth, portfolios

LEVEL = 0.99
REGIMES = ("take_all", "take_nothing")
_PORTFOLIOS_AT_ONCE = 1_000


@dataclass(frozen=True)
class Indicators:
    """The results of the study: each day's factors and losses, and the fit of each model."""

    dates: Dates
    in_sample: Flags
    factors: dict[str, Floats]
    losses: dict[str, Floats]
    """For each regime, the loss on each day, per open contract and averaged over the paths."""
    bars: dict[str, float]
    """For each regime, the loss above which a day is a loss day."""
    fits: dict[tuple[int, str], LogitFit]
    """The fits, keyed by the paper's number for the model and by regime. Model 1 needs a stress index."""


def compare_indicators(
    market: MarketHistory,
    stocks: Floats,
    start: dt.date,
    end: dt.date,
    size: Size,
    *,
    interest_rate: float = 0.0,
    loss_above: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Indicators:
    """Simulates the clearing house, and fits each of the paper's models on the days from `start` to `end`.

    The clearing house runs on to the market's last day, and those later days test the fits.

    `stocks` are prices on the market's days. Among so many portfolios some lose on every day, so by default a loss day
    is one with more than the sample's mean loss.
    """
    market.period(start, end)
    period = market.period(start, market.dates[-1].item())
    dates = market.dates[period]
    factors = _factors(market, period)
    in_sample = dates <= np.datetime64(end)
    losses = _losses(market.dates, stocks, period, size, interest_rate, progress)
    bars = {name: float(each[in_sample].mean()) if loss_above is None else loss_above for name, each in losses.items()}
    fits = {}
    for number, names in _models(factors).items():
        for regime in REGIMES:
            chosen = {name: factors[name] for name in names}
            try:
                fits[number, regime] = fit_indicator(chosen, losses[regime] > bars[regime], in_sample)
            except ValueError as error:
                raise ValueError(f"model {number}, {regime}: {error}") from None
    return Indicators(dates, in_sample, factors, losses, bars, fits)


def _factors(market: MarketHistory, period: slice) -> dict[str, Floats]:
    returns = market.returns()[period]
    return {
        "log_return": returns,
        "abs_log_return": np.abs(returns),
        "drawdown": 1 - market.prices[period] / last_year(market.prices, period).max(axis=1),
        **{name: market.carried(name)[period] for name in market.series},
    }


def _models(factors: dict[str, Floats]) -> dict[int, list[str]]:
    """Returns the factors of each of the paper's models, as far as the market has them."""
    wanted = {
        1: ["stress_index"],
        2: ["equity_stress_index" if "equity_stress_index" in factors else "drawdown"],
        3: ["log_return"],
        4: ["abs_log_return"],
        5: ["abs_log_return", "vix", "libor", "funding_spread", "bid_ask_spread"],
    }
    return {number: found for number, names in wanted.items() if (found := [name for name in names if name in factors])}


def _losses(
    all_dates: Dates, stocks: Floats, period: slice, size: Size, interest_rate: float, progress: Callable[[float], None]
) -> dict[str, Floats]:
    """Simulates the period, and returns for each regime the clearing house's daily loss per open contract."""
    dates = all_dates[period]
    prices = stocks / growth(all_dates, dates[0], interest_rate)[:, None]
    changes = np.diff(prices, axis=0, prepend=np.nan)
    held = np.zeros((size.paths, size.clients, stocks.shape[1]))
    accounts = {regime: ClientAccounts(held.shape[:2], keep_profits=regime == "take_nothing") for regime in REGIMES}
    losses = {regime: np.zeros(len(dates)) for regime in REGIMES}
    for number, positions in enumerate(portfolios(dates, np.ones(len(dates)), size, stocks.shape[1], interest_rate)):
        day = period.start + number
        scenarios = changes[day - YEAR + 1 : day + 1] / prices[day - YEAR : day] * prices[day]
        due = historical_var(held, scenarios)
        required = historical_var(positions.net, scenarios)
        for regime, account in accounts.items():
            losses[regime][number] = positions.per_contract(account.close_day(held, changes[day], due, required, 0))
        held = positions.net
        progress((number + 1) / len(dates))
    return losses


def historical_var(held: Floats, scenarios: Floats) -> Floats:
    """Returns the historical VaR of each portfolio, whose stocks are the last axis of `held`.

    It is NumPy's quantile, found by a quicker way than a whole sort.
    """
    rank = (len(scenarios) - 1) * (1 - LEVEL)
    changes = scenarios.T.astype(np.float32)
    flat = held.reshape(-1, held.shape[-1]).astype(np.float32)
    last = int(rank) + 1
    worst = [
        np.partition(flat[start : start + _PORTFOLIOS_AT_ONCE] @ changes, last, axis=1)[:, : last + 1].copy()
        for start in range(0, len(flat), _PORTFOLIOS_AT_ONCE)
    ]
    under, over = np.sort(np.concatenate(worst), axis=1)[:, -2:].T.astype(float)
    var: Floats = np.maximum(-under - (rank % 1) * (over - under), 0).reshape(held.shape[:-1])
    return var
