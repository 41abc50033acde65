"""Who is in the crowd: each member's Margin(A) as own risk and crowding, and CrowdIx among some of the members."""

import numpy as np
from numpy import pi

from riskcore.model.book import Floats
from riskcore.model.reference import crowding, exposure_correlation


def crowding_shares(covariance: Floats, alpha: float) -> Floats:
    """Returns the terms of Menkveld's eq. 21 that pair account k with account l: alpha C_kl / std(A).

    M(0) = 0, so a term is 0 between accounts that have nothing in common. It is negative between opposite sides.
    """
    sigma = np.sqrt(covariance.diagonal().clip(min=0))
    scale = np.outer(sigma, sigma)
    rho = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0).clip(-1, 1)
    c: Floats = (pi - 1) / (2 * pi) * scale * exposure_correlation(rho)
    return alpha * c / np.sqrt(c.sum()) if sigma.any() else c


def subset_crowdix(covariance: Floats) -> float | None:
    """Returns std(A) of some accounts, over what it would be if all were on one side of one factor (section 2.4).

    A whole market has a seller for each buyer. A subset need not, so its benchmark has every correlation at 1.
    """
    figures = crowding(covariance)
    benchmark = float(figures.member_sigma.sum() * np.sqrt((pi - 1) / (2 * pi)))
    return figures.std_exposure / benchmark if benchmark > 0 else None
