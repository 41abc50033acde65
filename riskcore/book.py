"""A copy of the book at one moment: all that the figures depend on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riskcore.settings import Settings

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    settings: Settings
    instruments: tuple[str, ...]
    members: tuple[str, ...]
    quantities: Floats
    """Net yet-to-settle quantities, instruments x members."""
    marks: Floats
    returns: Floats
    """Log returns since the last close."""
    covariance: Floats
    """Omega at the last close, with the volatility floor and the horizon applied."""
    costs: Floats
    """What each member is due to pay, net, for its unsettled trades."""
    collateral: Floats

    @property
    def positions(self) -> Floats:
        """N: the value of each position."""
        return self.quantities * self.marks[:, None]

    @property
    def live_covariance(self) -> Floats:
        """Omega with today's returns in it, so that a crash raises margins while it happens."""
        return self.covariance + self.settings.intraday_weight * np.outer(self.returns, self.returns)
