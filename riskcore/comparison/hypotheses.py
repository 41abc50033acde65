"""Tests of a series of breaches. The p-values are exact: at one breach in a hundred days, chi-square is far off."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr
from scipy.stats import binom, hypergeom

Flags = NDArray[np.bool_]

SIGNIFICANCE = 0.05


class Frequency(NamedTuple):
    """The result of a test of how often breaches came."""

    days: int
    breaches: int
    expected: float
    likelihood_ratio: float
    p_value: float

    @property
    def too_many(self) -> bool:
        return self.p_value < SIGNIFICANCE and self.breaches > self.expected

    @property
    def too_few(self) -> bool:
        return self.p_value < SIGNIFICANCE and self.breaches < self.expected


def kupiec(breaches: Flags, rate: float) -> Frequency | None:
    """Runs Kupiec's test that breaches come at this rate, or returns None with no days. For N breaches in T days:

        LR = 2 [N ln(N / (T rate)) + (T - N) ln((T - N) / (T (1 - rate)))]

    The p-value is the binomial chance of a count whose LR is as large.
    """
    days = len(breaches)
    count = int(breaches.sum())
    if not days:
        return None
    counts = np.arange(days + 1)
    ratios = 2 * (rel_entr(counts, days * rate) + rel_entr(days - counts, days * (1 - rate)))
    p_value = binom.pmf(counts[ratios >= ratios[count] - 1e-9], days, rate).sum()
    return Frequency(days, count, days * rate, max(float(ratios[count]), 0.0), min(float(p_value), 1.0))


def joint(breaches: Flags, distress: Flags, rate: float) -> Frequency | None:
    """Runs Cruz Lopez's test that a member breaches on the same day as another is in distress at a rate of rate^2.

    `distress` marks the days on which the other member breached its VaR margin.
    """
    return kupiec(breaches & distress, rate**2)


def clustering(breaches: Flags) -> float | None:
    """Returns the p-value of the runs test against breaches that follow each other, or None with fewer than two.

    If order means nothing, N breaches in T days form r runs with chance C(N - 1, r - 1) C(T - N + 1, r) / C(T, N).
    """
    days = len(breaches)
    count = int(breaches.sum())
    if count < 2:
        return None
    runs = count - int((breaches[1:] & breaches[:-1]).sum())
    return float(hypergeom.cdf(runs, days, days - count + 1, count))
