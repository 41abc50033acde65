"""Compares the methods at one total of collateral, so that only who pays it, and when, can make a difference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskcore.comparison.intervals import OUTSIDE, RESAMPLES, Estimate, estimate, resampled_days
from riskcore.model.book import Flags, Floats

MIN_DAYS = 20
"""The fewest days on which one method can be called better than another."""
MEASURES = ("breaches", "joint_days", "worst_days", "shortfall")
_WORST_SHARE = 0.1
_FEWEST_WORST = 10
_DRAWN_DAYS = 1_000_000


@dataclass(frozen=True, eq=False)
class Scaled:
    """One method's results, after it is scaled to the common total."""

    mean_collateral: float
    paid: Floats
    """Each account's mean margin."""
    measures: dict[str, float]
    """Each of `MEASURES`. `worst_days` is all accounts' mean loss past margin on this method's own worst days."""
    differences: dict[str, Estimate]
    """Each measure less that of the method whose total is used, with its interval."""


@dataclass(frozen=True, eq=False)
class SameMoney:
    """The methods compared at the total of the method `total_of`."""

    total_of: str
    days: int
    worst_days: int
    methods: dict[str, Scaled]
    """The methods by name, the least loss on the worst days first."""
    worse: list[str]
    """The methods that clearly lose more on their worst days than the first does."""


def scaled_to(margins: Floats, totals: Floats) -> Floats:
    """Scales days x accounts of margins to each day's `totals`, without looking at later days.

    A day's factor is the sum of the `totals` so far, over the sum of the method's own totals so far.

    Matching each day's total alone would also take away what a method gains by asking more on a dangerous day.
    """
    own = margins.sum(axis=1).cumsum()
    factors: Floats = np.divide(totals.cumsum(), own, out=np.zeros_like(own), where=own > 0)
    return margins * factors[:, None]


def same_money(margins: Mapping[str, Floats], profits: Floats, held: Flags, total_of: str) -> SameMoney | None:
    """Compares the methods that gave a figure on every day that can be tested.

    Returns None if there is no such day, or if `total_of` is not among those methods.
    """
    on = held.any(axis=1)
    complete = {
        name: np.where(held, matrix, 0.0)[on] for name, matrix in margins.items() if not np.isnan(matrix[held]).any()
    }
    if not on.any() or total_of not in complete:
        return None
    losses = np.where(held, -profits, 0.0)[on]
    days = int(on.sum())
    worst = min(max(math.ceil(_WORST_SHARE * days), _FEWEST_WORST), math.ceil(days / 2))
    samples = np.vstack([np.arange(days), resampled_days(days, max(_DRAWN_DAYS // max(days, 100), RESAMPLES))])
    scaled = {name: scaled_to(matrix, complete[total_of].sum(axis=1)) for name, matrix in complete.items()}
    measures = {name: _measures(np.maximum(losses - matrix, 0), samples, worst) for name, matrix in scaled.items()}

    def difference(name: str, other: str, measure: str, outside: float = OUTSIDE) -> Estimate:
        ours = measures[name][measure]
        theirs = measures[other][measure]
        gaps = np.where(np.isclose(ours, theirs, rtol=1e-9, atol=0), 0.0, ours - theirs)
        return estimate(gaps[0], gaps[1:], outside)

    best, *others = order = sorted(measures, key=lambda name: float(f"{measures[name]['worst_days'][0]:.9g}"))
    # The first was picked for being first, so the intervals must hold for all pairs at once.
    outside = OUTSIDE / max(math.comb(len(order), 2), 1)
    worse = [name for name in others if days >= MIN_DAYS and difference(name, best, "worst_days", outside).low > 0]
    methods = {
        name: Scaled(
            float(scaled[name].sum() / days),
            scaled[name].mean(axis=0),
            {measure: float(values[0]) for measure, values in measures[name].items()},
            {measure: difference(name, total_of, measure) for measure in MEASURES},
        )
        for name in order
    }
    return SameMoney(total_of, days, worst, methods, worse)


def _measures(shortfalls: Floats, samples: np.ndarray, worst: int) -> dict[str, Floats]:
    """Returns each of `MEASURES` for every row of days in `samples`."""
    counts = (shortfalls > 0).sum(axis=1)[samples]
    totals = shortfalls.sum(axis=1)[samples]
    worst_days = np.partition(totals, -worst, axis=1)[:, -worst:].mean(axis=1)
    return dict(
        zip(MEASURES, (counts.sum(axis=1), (counts > 1).sum(axis=1), worst_days, totals.sum(axis=1)), strict=True)
    )
