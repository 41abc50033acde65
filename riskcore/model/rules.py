"""Anti-cyclical rules: from a raw margin to a requirement (Berlinger et al. 2017, and EMIR's article 28).

Every rule is one clamp with other numbers in it, which is what lets the kernel apply it after every event:

    requirement = max(floor x raw, min(ceiling x raw, follow x raw + anchor))
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskcore.model.book import Floats
from riskcore.settings import Settings

TEN_YEARS = 2_520
STRESS_WINDOW_DAYS = 60
LOOKING_BACK = ("emir_stressed_weight", "emir_volatility_floor")
"""The rules that need a reference margin, from up to ten years of returns."""


class Shape(NamedTuple):
    """The numbers that turn the module's one formula into a particular rule."""

    floor: float
    ceiling: float
    follow: float = 0.0
    # The anchor is a weighted sum of the last requirement, the positions' gross value and the reference margin.
    previous: float = 0.0
    gross: float = 0.0
    reference: float = 0.0


def shape(settings: Settings, in_stress: bool) -> Shape:
    """Returns the `Shape` of the rule in `settings`, in or out of a stress period."""
    full = 1 + settings.margin_buffer
    weight = settings.stressed_weight
    buffered = Shape(full, full)
    draining = Shape(1, full, previous=1)
    return {
        "off": Shape(1, 1),
        "full_smoothing": Shape(0, math.inf, gross=settings.flat_margin_rate),
        "no_smoothing": Shape(1 + settings.constant_buffer, 1 + settings.constant_buffer),
        "immediate_transition": Shape(1, 1) if in_stress else buffered,
        "smooth_transition": draining,  # eq. 31
        "emir_buffer": draining if in_stress else buffered,
        "emir_stressed_weight": Shape(1, math.inf, follow=1 - weight, reference=weight),
        "emir_volatility_floor": Shape(1, math.inf, reference=1),
    }[settings.margin_rule]


def requirement(
    settings: Settings,
    raw: ArrayLike,
    *,
    previous: ArrayLike = 0.0,
    gross: ArrayLike = 0.0,
    reference: ArrayLike = 0.0,
    in_stress: bool = False,
) -> Floats:
    """Returns the requirement under `settings.margin_rule`, from the raw margin.

    `previous` is the last requirement, `gross` the positions' gross value, and `reference` the margin that a rule looks
    back to. A `previous` of 0 means that there is none, and starts with the full buffer.
    """
    rule = shape(settings, in_stress)
    margin = np.asarray(raw, dtype=np.float64)
    target = rule.follow * margin + anchor(rule, previous) + rule.gross * np.asarray(gross)
    target = target + rule.reference * np.asarray(reference)
    if math.isfinite(rule.ceiling):
        target = np.minimum(target, rule.ceiling * margin)
    result: Floats = np.maximum(target, rule.floor * margin)
    return result


def anchor(rule: Shape, previous: ArrayLike) -> Floats:
    """Returns the part of the anchor that comes from the last requirement.

    With no last requirement it is infinite, so that the rule's ceiling applies.
    """
    last = np.asarray(previous, dtype=np.float64)
    return np.where(last > 0, last, math.inf) if rule.previous else np.zeros_like(last)


def measured_days(settings: Settings, days: int) -> int:
    """Returns how many consecutive days a rule that looks back measures, in a history of `days`."""
    return min(days, TEN_YEARS if settings.margin_rule == "emir_volatility_floor" else STRESS_WINDOW_DAYS)


def reference_sigma(settings: Settings, profits: Floats) -> Floats:
    """Returns the volatility that a rule looks back to, from past profits on today's positions (days x portfolios).

    For the floor it is the volatility over ten years. For the stressed weight, that of their worst 60 days in a row.
    """
    squares = profits[-TEN_YEARS:] ** 2
    if len(squares) == 0:
        return np.zeros(profits.shape[1:])
    window = measured_days(settings, len(squares))
    sums = np.concatenate([np.zeros_like(squares[:1]), squares.cumsum(axis=0)])
    sigma: Floats = np.sqrt((sums[window:] - sums[:-window]).max(axis=0) / window * settings.horizon_days)
    return sigma
