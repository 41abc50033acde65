"""The worst scenarios of each member, which every method that reads scenarios starts from."""

import math

import numpy as np
from numpy.typing import ArrayLike

from riskcore.model.book import Book, Floats
from riskcore.model.scenarios import holds_options

MIN_TAIL = 2
"""The fewest scenarios at or past a VaR. At 99%, a year of history has this many."""


class TooFewScenarios(ValueError):
    """Raised when an estimate would be noise. The message says how many scenarios there are, and how many it needs."""


def checked(pnl: ArrayLike, level: float) -> Floats:
    """Returns `pnl` as a matrix of floats. Raises ValueError if it or the level is unusable."""
    profits = np.asarray(pnl, dtype=np.float64)
    if profits.ndim != 2:
        raise ValueError(f"pnl must be scenarios x members, not of shape {profits.shape}")
    if not np.isfinite(profits).all():
        raise ValueError("pnl must be finite")
    check_level(level)
    return profits


def check_level(level: float) -> None:
    if not 0.5 <= level < 1:
        raise ValueError(f"level must be from 0.5 to under 1, such as 0.99, not {level}")


def tail_size(scenarios: int, level: float, least: int = MIN_TAIL, which: str = "") -> int:
    """Returns how many scenarios are in the tail: floor(scenarios (1 - level)), which errs toward the higher margin.

    Raises `TooFewScenarios` if that is under `least`. `which` says in its message which scenarios are meant.
    """
    size = math.floor(scenarios * (1 - level) + 1e-6)  # 1 - 0.9 is just under 0.1.
    if size < least:
        needed = math.ceil((least - 1e-6) / (1 - level))
        raise TooFewScenarios(
            f"too few scenarios{which}: there are {scenarios:,}, and a level of {level:g} needs {needed:,}"
        )
    return size


def worst_losses(profits: Floats, size: int) -> tuple[Floats, Floats]:
    """Returns the least and the mean of each member's `size` largest losses: its VaR and its expected shortfall.

    Neither is under 0, because a margin is never paid out.
    """
    least, mean = np.zeros((2, profits.shape[1]))
    for member, column in enumerate(profits.T):
        worst = np.partition(column, size - 1)[:size]
        least[member] = max(0.0, -worst[-1])
        mean[member] = max(0.0, -worst.mean())
    return least, mean


def is_normal(book: Book) -> np.ndarray:
    """Returns for each account whether its profit is normal, so that a formula gives what scenarios only estimate."""
    return np.asarray(~holds_options(book) & (book.settings.scenario_model == "normal"))
