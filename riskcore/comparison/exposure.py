"""The distribution of aggregate exposure, beside E(A) + alpha std(A) (Menkveld's figure 5)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskcore.model.book import Floats
from riskcore.model.reference import Crowding

COVERAGES = (0.9, 0.99, 0.999)
MINIMUM_TAIL = 10
"""The fewest scenarios beyond a quantile. With fewer it would be noise."""
_BINS = 80


class Quantile(NamedTuple):
    """One quantile of aggregate exposure. Its figures are None if the scenarios are too few, or std(A) is 0."""

    coverage: float
    exposure: float | None
    alpha: float | None
    """The alpha at which Margin(A) equals this quantile."""


@dataclass(frozen=True, eq=False)
class ExposureDistribution:
    """The simulated distribution of aggregate exposure, with a histogram in `edges` and `density`."""

    scenarios: int
    mean: float
    std: float
    beyond_margin_a: int
    """The number of scenarios in which A is above Margin(A)."""
    quantiles: list[Quantile]
    edges: Floats
    density: Floats


def exposure(profits: Floats, crowding: Crowding, coverage: float) -> ExposureDistribution:
    """Returns the distribution of aggregate exposure over scenarios x accounts of profits.

    A = sum_j max(-profit_j, 0) in each scenario, and for a coverage c, alpha = (Q_c(A) - E(A)) / std(A).

    There E(A) and std(A) are the model's, since those are what alpha is applied to.
    """
    totals = np.sort(-np.minimum(profits, 0).sum(axis=1))

    def quantile(share: float) -> Quantile:
        if round(len(totals) * (1 - share), 6) < MINIMUM_TAIL or not crowding.std_exposure:
            return Quantile(share, None, None)
        value = float(np.quantile(totals, share))
        return Quantile(share, value, (value - crowding.mean_exposure) / crowding.std_exposure)

    # Under fat tails the largest draw lies so far out that the rest would share a few bins.
    counts, edges = np.histogram(totals, _BINS, (0, float(np.quantile(totals, 0.9999)) or 1.0))
    return ExposureDistribution(
        scenarios=len(totals),
        mean=float(totals.mean()),
        std=float(totals.std()),
        beyond_margin_a=int((totals > crowding.margin_a).sum()),
        quantiles=[quantile(share) for share in sorted({*COVERAGES, coverage})],
        edges=edges,
        density=counts / len(totals) / np.diff(edges),
    )
