"""The reference model: every figure computed from scratch in plain NumPy, as Menkveld (2014) writes it.

Tests and audits check the kernel against it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy import pi
from numpy.typing import ArrayLike

from riskcore.model import rules, span
from riskcore.model.book import Book, Floats
from riskcore.model.risk_arrays import RiskArrays

# The paper has no tolerance. Without it, rounding can push equal members out of a bin that they fill exactly.
FIT_TOLERANCE = 1e-9

ADD_ONS = ("convexity",)
"""The parts of a requirement that are charged on top of its `base`."""


@dataclass(frozen=True, eq=False)
class Crowding:
    """The clearing house's aggregate exposure A: the sum of its members' losses, with their gains left out."""

    crowdix: float | None
    """std(A) over what it would be if all members bet on one factor. None where there is no such benchmark."""
    mean_exposure: float
    std_exposure: float
    margin_a: float
    member_margin_a: Floats
    member_sigma: Floats


@dataclass(frozen=True, eq=False)
class Margins:
    """Every figure of a book, as arrays over its accounts and members."""

    crowding: Crowding
    """CrowdIx and Margin(A), with each account counted as one of the paper's members."""
    accounts: dict[str, Floats]
    """The figures of an `AccountMargin`, under its names."""
    members: dict[str, Floats]
    """The figures of a `Margin`, under its names."""
    parts: dict[str, Floats]
    """Each account's `Parts`, under their names."""


def crowding(member_covariance: ArrayLike, alpha: float = 7) -> Crowding:
    """Returns CrowdIx and Margin(A), from Sigma, the covariance matrix of the members' profits.

    With s the standard deviations and rho the correlations of Sigma:

        C_kl        = (pi - 1) / (2 pi) s_k s_l M(rho_kl)
        E(A)        = sum_j s_j / sqrt(2 pi)
        std(A)      = sqrt(sum_kl C_kl)
        Margin(A)_j = s_j / sqrt(2 pi) + alpha sum_l C_jl / std(A)
    """
    covariance = np.asarray(member_covariance, dtype=np.float64)
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1]:
        raise ValueError(f"member_covariance must be a square matrix, not of shape {covariance.shape}")
    if not np.isfinite(covariance).all():
        raise ValueError("member_covariance must be finite")
    if not 0 <= alpha < np.inf:
        raise ValueError(f"alpha must be finite and 0 or more, not {alpha}")
    sigma = np.sqrt(covariance.diagonal().clip(min=0))
    rounding = 1e-6 * np.abs(covariance).max(initial=0)
    if (np.abs(covariance - covariance.T) > rounding).any():
        raise ValueError("member_covariance must be symmetric")
    if (np.abs(covariance) > np.outer(sigma, sigma) + rounding).any():
        raise ValueError("member_covariance has a negative variance, or a correlation outside -1 to 1")
    return _crowding(covariance, alpha)


def margins(book: Book, covariance: Floats | None = None) -> Margins:
    """Computes every figure of a book, from Sigma = N' Omega N to each member's shortfall.

    A caller that already has Sigma can pass it as `covariance`.
    """
    settings = book.settings
    if covariance is None:
        positions = book.positions
        covariance = positions.T @ book.live_covariance @ positions
    result = _crowding(covariance, settings.alpha)
    parts = _parts(book, result)
    raw = parts["base"] + add_ons(parts)
    gross = book.gross
    reference = 0.0 if book.fit is None else book.fit.reference_rate * gross
    requirement = rules.requirement(
        settings, raw, previous=book.previous_requirements, gross=gross, reference=reference, in_stress=book.in_stress
    )
    accounts = {
        "sigma": result.member_sigma,
        "margin_a": result.member_margin_a,
        "requirement": requirement,
        "requirement_before_rule": raw,
        "unrealised_loss": np.maximum(-book.profits, 0),
    }
    members = {name: book.by_member(values) for name, values in accounts.items()}
    members |= {"collateral": book.collateral, "owed": book.owed}
    members["shortfall"] = members["requirement"] + members["unrealised_loss"] + book.owed - book.collateral
    return Margins(result, accounts, members, parts | {"rule": requirement - raw})


def add_ons(parts: Mapping[str, Floats]) -> Floats:
    """Returns the sum of each account's `ADD_ONS`."""
    total: Floats = np.sum([parts[name] for name in ADD_ONS], axis=0)
    return total


def _parts(book: Book, crowding: Crowding) -> dict[str, Floats]:
    """Returns each account's `Parts`, all but the rule's.

    requirement before the rule = max(scaled Margin(A), own margin, charge between months) + convexity
    """
    settings = book.settings
    fit = book.fit
    sigma = crowding.member_sigma
    convexity, between_months = RiskArrays(book).charges()
    if settings.margin_method == "span":
        own = span.margins(book, fit.pairs if fit else span.related_families(book))
        halted = np.zeros_like(sigma)
        convexity = np.zeros_like(sigma)  # SPAN's scanning risk already includes it.
    else:
        own_sigma = np.sqrt(sigma**2 + book.halt_variances @ book.positions**2) if book.halts else sigma
        multiple = NormalDist().inv_cdf(settings.var_level) * (fit.var_ratio if fit else 1.0)
        own = multiple * own_sigma + (fit.gross_rate * book.gross if fit else 0)
        halted = multiple * (own_sigma - sigma)
        convexity = np.maximum(convexity - fit.covered, 0) if fit else convexity
    closing_cost = (book.spreads / 2 * book.levels * book.scales) @ np.abs(book.quantities)
    candidates = {
        "scaled_margin_a": settings.scale_in_force * crowding.member_margin_a,
        "own_margin": own + closing_cost,
        "between_months": between_months,
    }
    base = np.max(list(candidates.values()), axis=0)
    return candidates | {"base": base, "convexity": convexity, "halted": halted, "closing_cost": closing_cost}


def exposure_correlation(rho: Floats) -> Floats:
    """Returns M(rho), the correlation of two members' losses, from that of their profits (eq. 7).

    M(rho) = ((pi/2 + asin rho) rho + sqrt(1 - rho^2) - 1) / (pi - 1)
    """
    m: Floats = ((pi / 2 + np.arcsin(rho)) * rho + np.sqrt(1 - rho**2) - 1) / (pi - 1)
    return m


def _crowding(covariance: Floats, alpha: float) -> Crowding:
    """Computes `crowding` without checking the arguments. CrowdIx = std(A) / (S sqrt((pi - 2) / pi))."""
    sigma = np.sqrt(covariance.diagonal().clip(min=0))
    scale = np.outer(sigma, sigma)
    rho = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0).clip(-1, 1)
    c = (pi - 1) / (2 * pi) * scale * exposure_correlation(rho)

    mean = float(sigma.sum() / np.sqrt(2 * pi))
    std = float(np.sqrt(c.sum()))
    member_margin_a = sigma / np.sqrt(2 * pi) + (alpha * c.sum(axis=1) / std if std > 0 else 0)
    benchmark = float(_fuller_bin(sigma) * np.sqrt((pi - 2) / pi))
    return Crowding(std / benchmark if benchmark > 0 else None, mean, std, mean + alpha * std, member_margin_a, sigma)


def _fuller_bin(sigma: Floats) -> float:
    """Returns S, the sum of the sigmas in the fuller of two bins that each hold half of the total.

    The bins are the buyers and the sellers of one factor. Members go in largest first, each into the first bin where it
    fits. At most one fits in neither. It tops up the emptier bin, which leaves the fuller one as it is.
    """
    # Pack standard deviations: variances do not balance buyers and sellers.
    size = float(sigma.sum()) / 2 * (1 + FIT_TOLERANCE)
    buyers = sellers = 0.0
    for s in sorted(sigma.tolist(), reverse=True):
        if buyers + s <= size:
            buyers += s
        elif sellers + s <= size:
            sellers += s
    return max(buyers, sellers)
