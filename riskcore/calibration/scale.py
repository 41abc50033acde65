"""The `margin_scale` at which a share of the next day's losses is covered. Every matrix is days x accounts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskcore.comparison.intervals import Estimate, breach_rate, estimate, resampled_days
from riskcore.model.book import Floats

MIN_DAYS = 10
MAX_SCALE = 1_000.0
_RESAMPLES = 400


class Needs(NamedTuple):
    """What a requirement is made of, before any anti-cyclical rule."""

    margin_a: Floats
    floor: Floats
    """The larger of own VaR and the charge between months."""
    convexity: Floats

    def at(self, scale: Floats | float) -> Floats:
        required: Floats = np.maximum(scale * self.margin_a, self.floor) + self.convexity
        return required

    def least_scales(self, losses: Floats) -> Floats:
        """That cover each loss: 0 if the floor does, and infinite if Margin(A) is nothing. NaN stays NaN."""
        left = losses - self.convexity
        scales = np.divide(left, self.margin_a, out=np.full_like(left, np.inf), where=self.margin_a > 0)
        return np.where(np.isnan(left), np.nan, np.where(left > self.floor, scales, 0.0))


@dataclass(frozen=True, eq=False)
class Trial:
    """Some days, each under a scale that was chosen without it."""

    days: slice
    scales: Floats
    tested: Floats
    breaches: Floats
    collateral: Floats
    """Each day's total."""

    @property
    def rate(self) -> Estimate:
        return breach_rate(self.tested, self.breaches)


def choose(least_scales: Floats, coverage: float) -> float | None:
    """None if the days are too few. Of n account-days it takes number (n + 1) x coverage, rounded up."""
    found = least_scales[~np.isnan(least_scales)]
    place = math.ceil((len(found) + 1) * coverage - 1e-9)
    if len(least_scales) < MIN_DAYS or place > len(found):
        return None
    return min(math.ceil(min(np.partition(found, place - 1)[place - 1], MAX_SCALE) * 100) / 100, MAX_SCALE)


def with_interval(least_scales: Floats, coverage: float) -> Estimate | None:
    if (scale := choose(least_scales, coverage)) is None:
        return None
    others = (choose(least_scales[days], coverage) for days in resampled_days(len(least_scales), _RESAMPLES))
    return estimate(scale, np.array([MAX_SCALE if each is None else each for each in others]))


def walk_forward(needs: Needs, losses: Floats, coverage: float) -> Trial | None:
    """A day's loss is known at the next close, which is in time for that close's own requirement."""
    least = needs.least_scales(losses)
    scales = [scale for day in range(len(least)) if (scale := choose(least[:day], coverage)) is not None]
    return trial(needs, losses, slice(len(least) - len(scales), len(least)), np.array(scales))


def trial(needs: Needs, losses: Floats, days: slice, scales: Floats | float) -> Trial | None:
    if not len(lost := losses[days]):
        return None
    each_day = np.broadcast_to(scales, len(lost))
    required = np.where(np.isnan(lost), 0.0, Needs(*(part[days] for part in needs)).at(each_day[:, None]))
    return Trial(days, each_day, (~np.isnan(lost)).sum(axis=1), (lost > required).sum(axis=1), required.sum(axis=1))
