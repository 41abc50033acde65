"""The "Theoretical Performance" table of Cruz Lopez's 2020 slides: four members, of whom the first two are correlated.

The slides leave these readings unsaid. Margins are at 95%. Each member is conditioned on the other three. Margin(A) has
alpha = 1.645 and the true standard deviations. Under Student t the given matrix is the scale, not the covariance.
"""

from dataclasses import dataclass

import numpy as np

from riskcore.model.book import Floats
from riskcore.model.methods.budget_neutral import rescaled
from riskcore.model.methods.comargin import comargin
from riskcore.model.methods.var import var_margin
from riskcore.model.reference import crowding
from riskcore.model.scenarios import elliptical

LEVEL = 0.95
ALPHA = 1.645
RUNS = 20
METHODS = ("VaR", "CoMargin", "BNVaR", "Margin(A)", "BNA")
MEASURES = ("P(breach)", "Shortfall", "P(another | breach)", "Shortfall | breach")

# By correlation and degrees of freedom: methods x measures.
_PUBLISHED = {
    (0.0, None): [
        (0.185, 0.083, 0.076, 0.451),
        (0.185, 0.083, 0.076, 0.451),
        (0.185, 0.084, 0.076, 0.451),
        (0.569, 0.417, 0.290, 0.733),
        (0.569, 0.417, 0.290, 0.733),
    ],
    (0.4, None): [
        (0.179, 0.084, 0.109, 0.466),
        (0.138, 0.060, 0.069, 0.433),
        (0.188, 0.088, 0.096, 0.468),
        (0.530, 0.392, 0.302, 0.739),
        (0.531, 0.392, 0.301, 0.739),
    ],
    (0.8, None): [
        (0.165, 0.083, 0.193, 0.505),
        (0.111, 0.048, 0.062, 0.431),
        (0.203, 0.101, 0.119, 0.500),
        (0.491, 0.370, 0.315, 0.753),
        (0.495, 0.373, 0.311, 0.753),
    ],
    (0.4, 30): [
        (0.177, 0.094, 0.123, 0.531),
        (0.115, 0.056, 0.074, 0.485),
        (0.185, 0.098, 0.110, 0.530),
        (0.517, 0.404, 0.301, 0.781),
        (0.518, 0.404, 0.300, 0.781),
    ],
    (0.4, 10): [
        (0.171, 0.119, 0.151, 0.695),
        (0.081, 0.053, 0.091, 0.650),
        (0.178, 0.123, 0.138, 0.689),
        (0.487, 0.430, 0.298, 0.884),
        (0.487, 0.431, 0.297, 0.883),
    ],
    (0.4, 5): [
        (0.164, 0.175, 0.191, 1.067),
        (0.052, 0.060, 0.129, 1.170),
        (0.169, 0.178, 0.179, 1.053),
        (0.430, 0.475, 0.292, 1.104),
        (0.430, 0.475, 0.292, 1.104),
    ],
}


@dataclass(frozen=True, eq=False)
class DistributionResults:
    """Our figures and the slides' for one distribution of profits. Each table is `METHODS` x `MEASURES`."""

    correlation: float
    degrees_of_freedom: int | None
    """Student t's degrees of freedom, or None for the normal distribution."""
    ours: Floats
    standard_errors: Floats
    published: Floats

    @property
    def errors_apart(self) -> Floats:
        """How far ours are from the slides', beyond their rounding, in our standard errors."""
        apart: Floats = (np.abs(self.ours - self.published) - 0.0005).clip(min=0) / self.standard_errors
        return apart


def theoretical_performance(scenarios: int = 2_000_000, seed: int = 0) -> list[DistributionResults]:
    """Recomputes the table, with this many scenarios for each distribution.

    The scenarios are split into independent runs, whose spread gives the standard errors.
    """
    blocks = []
    seeds = np.random.default_rng(seed).integers(2**63, size=(len(_PUBLISHED), RUNS)).tolist()
    for ((rho, freedom), published), own_seeds in zip(_PUBLISHED.items(), seeds, strict=True):
        covariance = np.eye(4)
        covariance[0, 1] = covariance[1, 0] = rho
        covariance *= freedom / (freedom - 2) if freedom else 1
        runs = np.array([_run(covariance, freedom, scenarios // RUNS, run_seed) for run_seed in own_seeds])
        errors = runs.std(axis=0, ddof=1) / np.sqrt(RUNS)
        blocks.append(DistributionResults(rho, freedom, runs.mean(axis=0), errors, np.array(published)))
    return blocks


def _run(covariance: Floats, freedom: int | None, count: int, seed: int) -> list[tuple[float, ...]]:
    """Returns `METHODS` x `MEASURES` from one run of `count` scenarios."""
    profits = np.concatenate([*elliptical.draw(covariance, count, seed, freedom)])
    var = var_margin(profits, LEVEL)
    conditional = comargin(profits, LEVEL, conditioning=4)
    margin_a = crowding(covariance, ALPHA).member_margin_a
    margins = (var, conditional, rescaled(conditional, var), margin_a, rescaled(conditional, margin_a))
    return [_performance(profits, method_margins) for method_margins in margins]


def _performance(profits: Floats, margins: Floats) -> tuple[float, ...]:
    """Returns the `MEASURES` of one method's margins."""
    beyond = -profits - margins
    breaches = (beyond >= 0).sum(axis=1)
    shortfall = float(beyond.clip(min=0).sum(axis=1).mean())
    some = float((breaches >= 1).mean())
    several = float((breaches >= 2).mean())
    return some, shortfall, several / some, shortfall / some
