"""Value at risk: the loss that a member exceeds with a chance of 1 - level."""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from riskcore.model.book import Book, Floats
from riskcore.model.methods import tail


def var_margin(pnl: ArrayLike, level: float = 0.99) -> Floats:
    """Returns each member's VaR, the B with P(V <= -B) = 1 - level, from scenarios x members of profits V.

    Of S scenarios it is the floor(S (1 - level))-th largest loss, or 0 if that is a gain. Raises `TooFewScenarios`.
    """
    profits = tail.checked(pnl, level)
    return tail.worst_losses(profits, tail.tail_size(len(profits), level))[0]


def margins(book: Book, profits: Floats) -> Floats:
    """Returns each account's VaR.

    For a normal profit it is exactly z sigma, with z the normal quantile at the level.
    """
    level = book.settings.var_level
    normal = tail.is_normal(book)
    exact = NormalDist().inv_cdf(level) * book.own_sigma
    return exact if normal.all() else np.where(normal, exact, var_margin(profits, level))
