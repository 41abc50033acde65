"""CoMargin in closed form, for two members whose profits are jointly normal."""

import math
from statistics import NormalDist

import scipy  # It loads `optimize` when that is first used, which most runs never do.

from riskcore.model.methods.tail import check_level

_NORMAL = NormalDist()


def normal_comargin(sigma: float, correlation: float, level: float = 0.99) -> float:
    """Returns the B that solves Phi_2(-B / sigma, Phi^-1(a); rho) = a^2, with a = 1 - level, or 0 if B is negative.

    It is the member's VaR at rho = 0, and its VaR at a chance of a^2 at rho = 1. The other's sigma plays no part.
    """
    check_level(level)
    if not (0 <= sigma < math.inf and -1 <= correlation <= 1):
        raise ValueError(f"sigma must be 0 or more and correlation from -1 to 1, not {sigma} and {correlation}")
    a = 1 - level

    def excess(margin: float) -> float:
        return _joint(-margin, _NORMAL.inv_cdf(a), correlation) / a**2 - 1

    if excess(0) <= 0:
        return 0.0
    return sigma * float(scipy.optimize.brentq(excess, 0, 1 - _NORMAL.inv_cdf(a**2), xtol=1e-12))


def _joint(h: float, k: float, rho: float) -> float:
    """Returns the bivariate normal probability Phi_2(h, k; rho).

    It integrates over the angle asin(rho), which stays smooth up to rho = 1.
    """

    def slope(angle: float) -> float:
        return math.exp(-(((h - k * math.sin(angle)) / math.cos(angle)) ** 2 + k * k) / 2) / (2 * math.pi)

    independent = math.erfc(-h / math.sqrt(2)) * math.erfc(-k / math.sqrt(2)) / 4
    return independent + float(scipy.integrate.quad(slope, 0, math.asin(rho), epsabs=0, epsrel=1e-10, limit=200)[0])
