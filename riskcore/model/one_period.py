"""The margin that least exposes the clearing house when a large call may go unpaid (Berlinger et al. 2017, section 2).

A member has the balance A and is asked to bring it to M. It fails to with probability P = 1 - exp(-lambda (M - A)).
Its position then moves by a normal amount with deviation sigma, and the clearing house loses what the balance lacks:

    L(A)  = sigma phi(A / sigma) - A Phi(-A / sigma)
    UL(M) = P L(A) + (1 - P) L(M)
"""

import math
from dataclasses import dataclass

import scipy  # It loads `optimize` when that is first used, which most runs never do.
from scipy.special import erfcx, log_ndtr, ndtr


@dataclass(frozen=True)
class Optimum:
    """The optimal margin, with the expected loss UL and the chance P of an unpaid call at that margin."""

    margin: float
    expected_loss: float
    unpaid_probability: float
    by_balance: float
    """The derivative of the optimal margin with respect to the balance."""
    by_illiquidity: float
    """The derivative of the optimal margin with respect to lambda."""
    by_sigma: float
    """The derivative of the optimal margin with respect to sigma."""


def optimal_margin(balance: float, illiquidity: float, sigma: float) -> float:
    """Returns the M that minimises UL: the root of lambda (L(A) - L(M)) + L'(M) = 0 (eq. 9).

    `balance` is A, and `illiquidity` is lambda.
    """
    return optimum(balance, illiquidity, sigma).margin


def optimum(balance: float, illiquidity: float, sigma: float) -> Optimum:
    """Returns the optimal margin, with the loss to expect at it and its sensitivities (eq. 12 to 18)."""
    if not (math.isfinite(balance) and 0 < illiquidity < math.inf and 0 < sigma < math.inf):
        raise ValueError(
            f"balance ({balance}) must be finite, and illiquidity ({illiquidity}) and sigma ({sigma}) above 0"
        )
    a = balance / sigma
    k = illiquidity * sigma

    # All is in units of sigma, and divided by Phi(-a), which underflows for a well-funded member.
    def tail(step: float) -> float:
        """Returns Phi(-a - step) / Phi(-a)."""
        if a > 0:
            return float(math.exp(-step * (a + step / 2)) * erfcx((a + step) / 2**0.5) / erfcx(a / 2**0.5))
        return math.exp(log_ndtr(-a - step) - log_ndtr(-a))

    def saved(step: float) -> float:
        """Returns (L(a) - L(a + step)) / Phi(-a): the loss that a paid call of `step` avoids."""
        return _mean_excess(a) - _mean_excess(a + step) * tail(step)

    reach = 1 / max(a, 1.0)
    while k * saved(reach) <= tail(reach) > 0:
        reach *= 2
    step = scipy.optimize.brentq(
        lambda step: k * saved(step) - tail(step), 0, reach, xtol=reach * 1e-15, maxiter=500, disp=False
    )

    m = a + step
    margin = balance + step * sigma
    density_a = _hazard(a)
    density_m = _hazard(m) * tail(step)
    slope = (k * tail(step) + density_m) or math.inf
    unpaid = unpaid_probability(step * sigma, illiquidity)
    return Optimum(
        margin=margin,
        expected_loss=unpaid * _loss(balance, sigma) + (1 - unpaid) * _loss(margin, sigma),
        unpaid_probability=unpaid,
        by_balance=k / slope,
        by_illiquidity=-(sigma**2) * saved(step) / slope,
        by_sigma=(density_m * m - k * (density_a - density_m)) / slope,
    )


def unpaid_probability(amount: float, illiquidity: float) -> float:
    """Returns P = 1 - exp(-lambda amount), the chance that a call of this amount goes unpaid."""
    return -math.expm1(-illiquidity * max(amount, 0))


def _loss(balance: float, sigma: float) -> float:
    """Returns L(balance)."""
    return sigma * _mean_excess(balance / sigma) * float(ndtr(-balance / sigma))


def _hazard(x: float) -> float:
    """Returns phi(x) / Phi(-x)."""
    return math.sqrt(2 / math.pi) / float(erfcx(x / 2**0.5))


def _mean_excess(x: float) -> float:
    """Returns L(x) / Phi(-x) for a sigma of 1. For a large x the difference cancels out, so a series is used."""
    return _hazard(x) - x if x < 300 else (1 - (2 - 10 / (x * x)) / (x * x)) / x
