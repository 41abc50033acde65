"""The sensitivity of Margin(A) to the volatility of an instrument or a factor, which shows what the crowd is in."""

import math

import msgspec
import numpy as np

from riskcore.model.book import Floats
from riskcore.model.gradient import margin_gradient
from riskcore.model.reference import crowding
from riskcore.settings import Settings

POINT = 0.01


class Sensitivity(msgspec.Struct, frozen=True, kw_only=True):
    """Margin(A) against the daily `volatility` of one risk factor.

    `sensitivity` is the money that one more percentage point of volatility adds, to first order. `elasticity` is the
    percentage that one percent more volatility adds. Both are null for a factor that does not vary.
    """

    name: str
    volatility: float
    sensitivity: float | None
    elasticity: float | None


class Exposure:
    """Margin(A) of some positions N under a covariance Omega, with its first derivatives."""

    def __init__(self, positions: Floats, omega: Floats, settings: Settings) -> None:
        self._positions = positions
        self._omega = omega
        self._horizon_days = settings.horizon_days
        self._loadings = omega @ positions
        self.covariance: Floats = positions.T @ self._loadings
        self.figures = crowding(self.covariance, settings.alpha)
        self._weighted = self._loadings @ margin_gradient(self.covariance, settings.alpha)

    def contributions(self) -> Floats:
        """Returns Margin(A) split by position, by Euler's theorem: N_ij dMargin(A)/dN_ij.

        A column adds up to its account's Margin(A).
        """
        contributions: Floats = 2 * self._positions * self._weighted
        return contributions

    def to_instrument(self, name: str, row: int) -> Sensitivity:
        """Returns the sensitivity to the volatility of the instrument in this row."""
        return self._sensitivity(name, self._omega[row, row], self._weighted[row] @ self._loadings[row])

    def to_factor(self, name: str, weights: Floats) -> Sensitivity:
        """Returns the sensitivity to the volatility of a portfolio with these weights."""
        crowded = (weights @ self._weighted) @ (weights @ self._loadings)
        return self._sensitivity(name, weights @ self._omega @ weights, crowded)

    def _sensitivity(self, name: str, variance: np.float64 | Floats, crowded: np.float64 | Floats) -> Sensitivity:
        """Returns the sensitivity to a factor f with this variance (Menkveld's eq. 22).

        `crowded` is x'Wx, with x the covariances of the accounts' profits with f, and W the `margin_gradient`.

        Betas stay as they are, so dSigma = 2 x x' / var(f) for each unit of d log std(f).
        """
        margin_a = self.figures.margin_a
        if variance <= 0:
            return Sensitivity(name=name, volatility=0.0, sensitivity=None, elasticity=None)
        volatility = math.sqrt(variance / self._horizon_days)
        per_log = float(2 * crowded / variance)
        return Sensitivity(
            name=name,
            volatility=volatility,
            sensitivity=per_log * POINT / volatility,
            elasticity=per_log / margin_a if margin_a > 0 else None,
        )
