"""Confidence intervals of 95%, from resampling whole days.

Members breach together, so an account-day is not an independent sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from riskcore.model.backtest import independent_tests
from riskcore.model.book import Floats, Indices

RESAMPLES = 2_000
OUTSIDE = 0.05


class Estimate(NamedTuple):
    """A value with the bounds of its confidence interval."""

    value: float
    low: float
    high: float

    @property
    def is_clear(self) -> bool:
        """Whether the interval leaves out 0, which makes a difference significant."""
        return self.low > 0 or self.high < 0


def resampled_days(days: int, resamples: int = RESAMPLES) -> Indices:
    """Returns a row of day indexes for each resample.

    The rows are the same on every call, so that any two methods are compared on the same days.
    """
    return np.random.default_rng(0).integers(days, size=(resamples, days))


def estimate(value: float, resampled: Floats, outside: float = OUTSIDE) -> Estimate:
    """Returns the value with the interval that leaves the share `outside` of the resampled values outside it."""
    low, high = np.quantile(resampled, [outside / 2, 1 - outside / 2], method="inverted_cdf")
    return Estimate(float(value), float(low), float(high))


def breach_rate(tested: Floats, breaches: Floats) -> Estimate:
    """Returns the rate of breaches with its interval, from each day's counts.

    No resample is worse than the worst day seen, so the upper bound is raised to the binomial's if that is higher.
    """
    days = resampled_days(len(tested))
    rate = float(breaches.sum() / tested.sum())
    _, low, high = estimate(rate, breaches[days].sum(axis=1) / tested[days].sum(axis=1))
    tests = independent_tests(tested, breaches)
    bound = float(betaincinv(rate * tests + 1, tests * (1 - rate), 1 - OUTSIDE / 2)) if rate < 1 else 1.0
    return Estimate(rate, low, max(high, bound))
