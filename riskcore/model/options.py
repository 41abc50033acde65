"""Values European options on futures: by Black (1976), or by Bachelier if the future has absolute changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from riskcore.model.book import Floats, Option

_ROOT = (2 * np.pi) ** 0.5
LOWEST_SHARE = 1e-12
"""The lowest share of itself to which a scenario can take a price with relative changes. It never reaches zero."""


def columns(options: Sequence[Option]) -> Any:
    """Returns many options as one `Option` whose fields are arrays."""
    return Option(*map(np.array, zip(*options, strict=True)))  # type: ignore[arg-type]


def value_and_delta(option: Option, future: Any, volatility: Any = None) -> tuple[Any, Any]:
    """Returns an option's value and delta at this price of its future, and at its own volatility or the one given.

    With w = 1 for a call and -1 for a put, D = w exp(-rT), and v = sigma sqrt(T), times the fixed scale if any:

    Black      value = D (F N(w d) - K N(w (d - v))),     delta = D N(w d),  d = ln(F / K) / v + v / 2
    Bachelier  value = D ((F - K) N(w d) + w v n(d)),     delta = D N(w d),  d = (F - K) / v
    """
    sign = 2.0 * option.is_call - 1.0
    is_absolute = np.greater(option.fixed_scale, 0)
    spread = (option.volatility if volatility is None else volatility) * option.years**0.5
    discount = sign * np.exp(-option.interest_rate * option.years)

    def black() -> tuple[Any, Any]:
        d = np.log(future / option.strike) / spread + spread / 2
        delta = discount * ndtr(sign * d)
        return future * delta - discount * option.strike * ndtr(sign * (d - spread)), delta

    def bachelier() -> tuple[Any, Any]:
        points = spread * option.fixed_scale
        d = (future - option.strike) / points
        delta = discount * ndtr(sign * d)
        return (future - option.strike) * delta + sign * discount * points * np.exp(-d * d / 2) / _ROOT, delta

    if is_absolute.all() or not is_absolute.any():
        return bachelier() if is_absolute.any() else black()
    with np.errstate(divide="ignore", invalid="ignore"):  # Each formula also gets the other's options.
        value, delta = np.where(is_absolute, bachelier(), black())
    return value, delta


def moved(future: Floats, fixed_scale: Floats, changes: Floats) -> Floats:
    """Returns a future's price after these changes, each a share of its level."""
    relative = future * np.maximum(1 + changes, LOWEST_SHARE)
    prices: Floats = np.where(fixed_scale > 0, future + fixed_scale * changes, relative)
    return prices
