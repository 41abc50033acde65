"""Stochastic dominance between equally long samples of losses (2017 paper, eq. 32 and 33). Less is better.

F(x) = P(loss > x)        T(x) = the integral of F from x up = E max(loss - x, 0)
"""

import numpy as np

from riskcore.model.book import Floats


def exceedance(losses: Floats, levels: Floats) -> Floats:
    """Returns F at each level."""
    return 1 - np.searchsorted(np.sort(losses), levels, side="right") / len(losses)


def expected_excess(losses: Floats, levels: Floats) -> Floats:
    """Returns T at each level."""
    excess: Floats = np.maximum(losses - levels[:, None], 0).mean(axis=1)
    return excess


def dominance(losses: Floats, others: Floats) -> int | None:
    """Returns the order at which `losses` dominate `others`, or None if they do not.

    That is 1 if their F is nowhere above that of `others` and somewhere below, and otherwise 2 if their T is.

    The test is exact, with no grid: F is lower everywhere when the k-th worst loss is for every k, and T when the sum
    of the k worst is.
    """
    gaps = np.sort(others)[::-1] - np.sort(losses)[::-1]
    rounding = 1e-12 * max(losses.max(), others.max())
    for order, lead in enumerate((gaps, gaps.cumsum()), 1):
        if lead.min() >= -rounding and lead.max() > rounding:
            return order
    return None
