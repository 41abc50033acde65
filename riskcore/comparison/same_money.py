"""Every method at one total of collateral, so that only who pays it, and when, can make a difference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskcore.comparison.intervals import OUTSIDE, RESAMPLES, Estimate, estimate, resampled_days
from riskcore.model.book import Flags, Floats

MIN_DAYS = 20
"""With fewer, no method is said to be better than another."""
MEASURES = ("breaches", "joint_days", "worst_days", "shortfall")
_WORST_SHARE, _FEWEST_WORST = 0.1, 10
_DRAWN_DAYS = 1_000_000


@dataclass(frozen=True, eq=False)
class Scaled:
    mean_collateral: float
    paid: Floats
    """Each account's mean margin."""
    measures: dict[str, float]
    """`worst_days` is the mean loss past margin, of all accounts together, on this method's own worst days."""
    differences: dict[str, Estimate]
    """The same, less those of the method whose total it has."""


@dataclass(frozen=True, eq=False)
class SameMoney:
    total_of: str
    days: int
    worst_days: int
    methods: dict[str, Scaled]
    """The least loss on the worst days first."""
    worse: list[str]
    """Those that clearly lose more on their worst days than the first does."""


def scaled_to(margins: Floats, totals: Floats) -> Floats:
    """Days x accounts, each day times what the `totals` so far are of the method's own. No later day is looked at.

    One factor a day would also take away what a method gains by asking more on a dangerous day.
    """
    own = margins.sum(axis=1).cumsum()
    factors: Floats = np.divide(totals.cumsum(), own, out=np.zeros_like(own), where=own > 0)
    return margins * factors[:, None]


def same_money(margins: Mapping[str, Floats], profits: Floats, held: Flags, total_of: str) -> SameMoney | None:
    """Of the methods that gave a figure on every day that can be tested. None if that of `total_of` is not one."""
    on = held.any(axis=1)
    whole = {name: np.where(held, each, 0.0)[on] for name, each in margins.items() if not np.isnan(each[held]).any()}
    if not on.any() or total_of not in whole:
        return None
    losses, days = np.where(held, -profits, 0.0)[on], int(on.sum())
    worst = min(max(math.ceil(_WORST_SHARE * days), _FEWEST_WORST), math.ceil(days / 2))
    samples = np.vstack([np.arange(days), resampled_days(days, max(_DRAWN_DAYS // max(days, 100), RESAMPLES))])
    scaled = {name: scaled_to(each, whole[total_of].sum(axis=1)) for name, each in whole.items()}
    measures = {name: _measures(np.maximum(losses - each, 0), samples, worst) for name, each in scaled.items()}

    def difference(name: str, other: str, measure: str, outside: float = OUTSIDE) -> Estimate:
        ours, theirs = measures[name][measure], measures[other][measure]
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
    """Each for every row of days in `samples`."""
    counts, totals = (shortfalls > 0).sum(axis=1)[samples], shortfalls.sum(axis=1)[samples]
    worst_days = np.partition(totals, -worst, axis=1)[:, -worst:].mean(axis=1)
    return dict(
        zip(MEASURES, (counts.sum(axis=1), (counts > 1).sum(axis=1), worst_days, totals.sum(axis=1)), strict=True)
    )
