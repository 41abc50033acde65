"""Chooses the `margin_scale` that covers a given share of the next day's losses. Every matrix is days x accounts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from riskcore.comparison.intervals import Estimate, breach_rate, estimate, resampled_days
from riskcore.model import reference
from riskcore.model.book import Floats

MIN_DAYS = 10
MAX_SCALE = 1_000.0
_RESAMPLES = 400


class Needs(NamedTuple):
    """What a requirement is made of, before any anti-cyclical rule."""

    margin_a: Floats
    floor: Floats
    """The larger of own VaR and the charge between months."""
    add_ons: Floats

    @classmethod
    def of(cls, margin_a: Floats, parts: Mapping[str, Floats]) -> Self:
        """Makes it from each account's Margin(A), and the parts of its requirement by name."""
        floor = np.maximum(parts["own_margin"], parts["between_months"])
        return cls(margin_a, floor, reference.add_ons(parts))

    def at(self, scale: Floats | float) -> Floats:
        """Returns the requirement at this scale: max(scale x Margin(A), floor) + add-ons."""
        required: Floats = np.maximum(scale * self.margin_a, self.floor) + self.add_ons
        return required

    def least_scales(self, losses: Floats) -> Floats:
        """Returns the least scale that covers each loss.

        That is 0 if the floor covers it, and otherwise infinite if Margin(A) is 0. NaN stays NaN.
        """
        left = losses - self.add_ons
        scales = np.divide(left, self.margin_a, out=np.full_like(left, np.inf), where=self.margin_a > 0)
        return np.where(np.isnan(left), np.nan, np.where(left > self.floor, scales, 0.0))


@dataclass(frozen=True, eq=False)
class Trial:
    """A test of some days, each under a scale that was chosen without it. Each array has one value a day."""

    days: slice
    scales: Floats
    tested: Floats
    breaches: Floats
    collateral: Floats
    """The total requirement of each day."""

    @property
    def rate(self) -> Estimate:
        return breach_rate(self.tested, self.breaches)


def choose(least_scales: Floats, coverage: float) -> float | None:
    """Returns the scale that covers this share of the account-days, or None if they are too few.

    Of n least scales in rising order it takes number (n + 1) x coverage, rounded up, and rounds that up to two
    decimals.
    """
    found = least_scales[~np.isnan(least_scales)]
    place = math.ceil((len(found) + 1) * coverage - 1e-9)
    if len(least_scales) < MIN_DAYS or place > len(found):
        return None
    return min(math.ceil(min(np.partition(found, place - 1)[place - 1], MAX_SCALE) * 100) / 100, MAX_SCALE)


def with_interval(least_scales: Floats, coverage: float) -> Estimate | None:
    """Returns the scale that `choose` gives, with an interval from resampling the days."""
    if (scale := choose(least_scales, coverage)) is None:
        return None
    others = (choose(least_scales[days], coverage) for days in resampled_days(len(least_scales), _RESAMPLES))
    return estimate(scale, np.array([MAX_SCALE if other is None else other for other in others]))


def walk_forward(needs: Needs, losses: Floats, coverage: float) -> Trial | None:
    """Tests each day under the scale that is chosen from the days before it.

    A day's loss is known at the next close, which is in time for that close's own requirement.
    """
    least = needs.least_scales(losses)
    scales = [scale for day in range(len(least)) if (scale := choose(least[:day], coverage)) is not None]
    return trial(needs, losses, slice(len(least) - len(scales), len(least)), np.array(scales))


def trial(needs: Needs, losses: Floats, days: slice, scales: Floats | float) -> Trial | None:
    """Tests these days under one scale, or under one for each day. Returns None if there are no days."""
    if not len(lost := losses[days]):
        return None
    each_day = np.broadcast_to(scales, len(lost))
    required = np.where(np.isnan(lost), 0.0, Needs(*(part[days] for part in needs)).at(each_day[:, None]))
    return Trial(days, each_day, (~np.isnan(lost)).sum(axis=1), (lost > required).sum(axis=1), required.sum(axis=1))
