"""Expected shortfall: a member's mean loss, given that it reaches its VaR."""

from statistics import NormalDist

import numpy as np

from riskcore.model.book import Book, Floats
from riskcore.model.methods import tail


def margins(book: Book, profits: Floats) -> Floats:
    """Returns each account's E(-V | V <= -VaR). For a normal profit V it is exactly sigma phi(z) / (1 - level)."""
    level = book.settings.var_level
    normal = tail.is_normal(book)
    exact = NormalDist().pdf(NormalDist().inv_cdf(level)) / (1 - level) * book.own_sigma
    if normal.all():
        return exact
    return np.where(normal, exact, tail.worst_losses(profits, tail.tail_size(len(profits), level))[1])
