"""The market that a microsimulation runs on: real, or simulated."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from riskcore.model.book import Floats

Dates = NDArray[np.datetime64]

YEAR = 250
"""Trading days in the papers' one-year windows."""
MAX_CARRY_DAYS = 7
MAX_BREAK_DAYS = 10


class Crisis(NamedTuple):
    """A named period of stress, from its `first` day through its `last`."""

    name: str
    first: dt.date
    last: dt.date

    def covers(self, dates: Dates) -> NDArray[np.bool_]:
        return (dates >= np.datetime64(self.first)) & (dates <= np.datetime64(self.last))


@dataclass(frozen=True)
class MarketHistory:
    """The daily prices of an index, and other daily series of its market."""

    dates: Dates
    """Trading days, rising."""
    prices: Floats
    series: Mapping[str, Floats]
    """Any of vix (points), libor and funding_spread (fractions a year), bid_ask_spread (in the price's unit),
    stress_index and equity_stress_index. NaN is a gap."""

    def period(self, start: dt.date, end: dt.date) -> slice:
        """Returns the slice of days from `start` through `end`.

        Raises ValueError unless they, and a year before them, have daily prices.
        """
        first = int(np.searchsorted(self.dates, np.datetime64(start)))
        stop = int(np.searchsorted(self.dates, np.datetime64(end), side="right"))
        if len(self.dates) < YEAR + 2:
            raise ValueError(f"there are {len(self.dates)} days of prices, and the first margin alone takes {YEAR}")
        if first < YEAR or stop - first < 2:
            raise ValueError(
                f"cannot simulate {start} to {end}: after a year for the first margin, the prices cover "
                f"{self.dates[YEAR]} to {self.dates[-1]}; choose a start and an end within that"
            )
        dates = self.dates[first - YEAR : stop]
        breaks = np.diff(dates).astype(int)
        if breaks.max() > MAX_BREAK_DAYS or np.median(breaks) > 1:
            at = int(breaks.argmax())
            raise ValueError(f"prices must be daily, and there is none between {dates[at]} and {dates[at + 1]}")
        return slice(first, stop)

    def returns(self) -> Floats:
        """Returns the daily log returns, with NaN for the first day."""
        return np.diff(np.log(self.prices), prepend=np.nan)

    def carried(self, name: str) -> Floats:
        """Returns a series in which the last value fills a gap for up to a week.

        Money markets keep other holidays than exchanges.
        """
        values = self.series[name]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
        return np.where((self.dates - self.dates[latest]).astype(int) <= MAX_CARRY_DAYS, values[latest], np.nan)

    def complete(self, name: str, days: slice) -> Floats:
        """Returns the `carried` series, or raises ValueError if it is missing or has a gap in these days."""
        if name not in self.series:
            raise ValueError(f"this study needs a {name} column")
        values = self.carried(name)
        for date in self.dates[days][np.isnan(values[days])]:
            raise ValueError(f"{name} has no value on {date}, nor in the {MAX_CARRY_DAYS} days before")
        return values


def last_year(values: Floats, days: slice) -> Floats:
    """Returns for each of the days a row of the year's values that ends with that day's."""
    return sliding_window_view(values[days.start - YEAR + 1 : days.stop], YEAR)


def simulated_history(seed: int) -> tuple[MarketHistory, list[Crisis]]:
    """Returns a made-up market of 2007 to 2020, and its crises.

    In each crisis volatility leaps and fades, and spreads follow it.
    """
    random = np.random.default_rng(seed)
    dates = np.arange("2007-01-01", "2021-01-01", dtype="datetime64[D]")
    dates = dates[np.is_busday(dates)]
    count = len(dates)

    def drifting(size: float, memory: float = 0.98) -> Floats:
        return _fading(random.normal(0, size * np.sqrt(1 - memory**2), count), memory)

    onsets = np.arange(YEAR + 100, count - 2 * YEAR // 3, 450)
    onsets += random.integers(0, 100, len(onsets))
    shocks = np.zeros(count)
    shocks[onsets] = random.uniform(0.6, 1.5, len(onsets))
    stress = _fading(shocks, 0.97) + drifting(0.2)
    volatility = 0.008 * np.exp(stress)
    returns = 0.0003 + volatility * random.standard_t(6, count) * np.sqrt(4 / 6)
    prices = 1_000 * np.exp(returns.cumsum())
    funding = 0.002 * np.exp(1.5 * stress + drifting(0.3))
    series = {
        "vix": 100 * np.sqrt(YEAR) * volatility * np.exp(0.15 + drifting(0.1, 0.8)),
        "libor": funding + 0.01 * np.exp(drifting(0.6, 0.999)),
        "funding_spread": funding,
        "bid_ask_spread": 0.0003 * prices * np.exp(stress + drifting(0.3, 0.5)),
        "stress_index": 3 * stress + drifting(1),
    }
    crises = [
        Crisis(f"Simulated crisis {number}", dates[onset].item(), dates[onset + 40].item())
        for number, onset in enumerate(onsets, 1)
    ]
    return MarketHistory(dates, prices, series), crises


def simulated_stocks(market: MarketHistory, count: int, seed: int) -> Floats:
    """Returns days x stocks of made-up prices.

    Each stock follows the market, with noise of its own that grows with the market's.
    """
    random = np.random.default_rng([seed, 2])
    returns = np.nan_to_num(market.returns())
    volatility = np.sqrt(_fading(0.06 * np.r_[0.01**2 / 0.06, returns[:-1] ** 2], 0.94))
    noise = volatility[:, None] * random.standard_t(6, (len(returns), count)) * np.sqrt(4 / 6)
    prices: Floats = 50 * np.exp((returns[:, None] * random.uniform(0.7, 1.3, count) + noise).cumsum(axis=0))
    return prices


def _fading(shocks: Floats, memory: float) -> Floats:
    """Returns the series level_t = memory x level_(t-1) + shock_t."""
    return np.array(list(accumulate(shocks, lambda level, shock: memory * level + shock)))
