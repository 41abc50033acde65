"""The gradient of Margin(A) with respect to Sigma. Every sensitivity is computed from this one matrix."""

import numpy as np
from numpy import pi

from riskcore.model.book import Floats
from riskcore.model.reference import exposure_correlation


def margin_gradient(covariance: Floats, alpha: float) -> Floats:
    """Returns W, such that d Margin(A) = sum_kl W_kl d Sigma_kl. A member with no risk has a zero row and column.

    It is Menkveld's eq. 18 and 23 before a factor is chosen, with M'(rho) = (pi/2 + asin rho) / (pi - 1): the paper's
    eq. 19 prints 1/2 for pi/2. By Euler's theorem, Margin(A) = 2 sum_kl W_kl Sigma_kl.
    """
    sigma = np.sqrt(covariance.diagonal().clip(min=0))
    if not sigma.any():
        return np.zeros_like(covariance)
    inverse = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    rho = (covariance * inverse[:, None] * inverse).clip(-1, 1)
    m = exposure_correlation(rho)
    slope = (pi / 2 + np.arcsin(rho)) / (pi - 1)
    scale = (pi - 1) / (2 * pi)
    std = np.sqrt(scale * sigma @ m @ sigma)

    of_variance = scale * (slope * np.outer(sigma > 0, sigma > 0) + np.diag((m - rho * slope) @ sigma * inverse))
    gradient: Floats = np.diag(inverse / (2 * np.sqrt(2 * pi))) + alpha / (2 * std) * of_variance
    return gradient
