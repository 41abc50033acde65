"""A t copula, fitted by canonical maximum likelihood: filter the returns, rank them, and fit the ranks.

A return of exactly 0 is a day without a new price, so it counts as missing throughout.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # It loads `optimize` when that is first used, which most runs never do.
from scipy.special import gammaln, stdtr, stdtrit

from riskcore.model.book import Book, Floats
from riskcore.model.scenarios import elliptical
from riskcore.model.scenarios.historical import MIN_MOVES, window

_DEGREES_OF_FREEDOM = (2.1, 100.0)
_ROUNDS = 2
_STEPS = 4
_CELLS = 4096


@dataclass(frozen=True, eq=False)
class Copula:
    """The parameters of a t copula."""

    correlation: Floats
    degrees_of_freedom: float


def draw(book: Book, count: int) -> Iterator[Floats]:
    """Yields chunks of scenarios x instruments `at_risk` of price changes, from a copula fitted to the book's history.

    Each instrument keeps the shape of its own filtered returns, at its live volatility.
    """
    settings = book.settings
    sigma, live_correlation = elliptical.split(book.own_covariance_of(book.at_risk))
    residuals = filtered(window(book)[:, book.at_risk], settings.decay)
    copula = fit(residuals, Copula(live_correlation, settings.degrees_of_freedom))
    v = copula.degrees_of_freedom
    table = sigma[:, None] * _quantile_table(residuals, v, settings.degrees_of_freedom)
    middles = (np.arange(len(sigma)) + 0.5) * _CELLS
    for x in elliptical.draw(copula.correlation, count, settings.scenario_seed, v, among=book.at_risk):
        # Just under a half, or a draw far enough out would round into the next instrument's row.
        cells = x / np.sqrt(v - 2 + x * x) * (_CELLS / 2 - 1e-6) + middles
        yield table.take(cells.T.astype(np.intp)).T


def filtered(returns: Floats, decay: float) -> Floats:
    """Returns each return divided by the EWMA volatility of the day before.

    The result is NaN where a return is missing, and throughout for an instrument that has too few.
    """
    known = (returns != 0) & (np.count_nonzero(returns, axis=0) >= MIN_MOVES)
    variance = (returns**2).sum(axis=0) / known.sum(axis=0).clip(min=1)
    residuals = np.full(returns.shape, np.nan)
    for residual, day, moved in zip(residuals, returns, known, strict=True):
        np.divide(day, np.sqrt(variance), out=residual, where=moved)
        variance = np.where(moved, decay * variance + (1 - decay) * day**2, variance)
    return residuals


def fit(residuals: Floats, otherwise: Copula) -> Copula:
    """Fits a copula to days x instruments of residuals, which are NaN where missing.

    `otherwise` supplies whatever the days are too few to estimate.

    With u the ranks over n + 1 and x = t_v^-1(u), it maximises in turn over the correlations and over v.
    """
    known = ~np.isnan(residuals)
    shared = (known.T.astype(float) @ known >= MIN_MOVES) & ~np.eye(known.shape[1], dtype=bool)
    if not shared.any():
        return otherwise
    levels, level_indexes = np.unique(_uniforms(residuals), return_inverse=True)
    # Each instrument with its next neighbour: all pairs would cost I^2 and say little more about one number.
    first = np.flatnonzero(np.triu(shared).any(axis=1))
    second = np.triu(shared).argmax(axis=1)[first]
    both = known[:, first] & known[:, second]

    def misfit(log_v: float, rho: Floats) -> float:
        x = stdtrit(np.exp(log_v), levels)[level_indexes]
        return -float(_log_density(x[:, first], x[:, second], rho, np.exp(log_v))[both].sum())

    v = 8.0
    for _ in range(_ROUNDS):
        correlation = _correlation(
            stdtrit(v, levels)[level_indexes], known, v, np.where(shared, np.nan, otherwise.correlation)
        )
        rho = correlation[first, second].clip(-1 + 1e-9, 1 - 1e-9)
        best = scipy.optimize.minimize_scalar(
            misfit, bounds=np.log(_DEGREES_OF_FREEDOM), args=(rho,), options={"xatol": 0.02}
        )
        v = float(np.exp(best.x))
    days, instruments = known.shape
    if days <= instruments:  # Some portfolio would have no risk. Add one day on which all move independently.
        correlation = (days * correlation + np.eye(instruments)) / (days + 1)
    return Copula(correlation, v)


def _uniforms(residuals: Floats) -> Floats:
    """Returns each instrument's mid-ranks over n + 1. A missing value gets the median, whose score is 0."""
    uniforms = np.full(residuals.shape, 0.5)
    for column, values in zip(uniforms.T, residuals.T, strict=True):
        known = ~np.isnan(values)
        ordered = np.sort(values[known])
        ranks = (ordered.searchsorted(values[known], "left") + ordered.searchsorted(values[known], "right") + 1) / 2
        column[known] = ranks / (len(ordered) + 1)
    return uniforms


def _correlation(x: Floats, known: np.ndarray, v: float, given: Floats) -> Floats:
    """Estimates the correlations R from the scores x, keeping those of `given` that are not NaN.

    It iterates the likelihood's fixed point, R ~ sum_t w_t x_t x_t' with w_t = (v + I) / (v + x_t' R^-1 x_t).

    Each pair uses the days that it shares. With few days R has no inverse, so inside the weights alone it is shrunk
    toward the identity by I / (I + days). Shrinking R itself would understate the risk of a one-sided portfolio.
    """
    days, instruments = x.shape
    weights = np.ones(days)
    shrinkage = instruments / (instruments + days)
    for _ in range(_STEPS):
        weighted = x * weights[:, None]
        squares = (weighted * x).T @ known
        scale = np.sqrt(squares * squares.T)
        pairwise = np.divide(weighted.T @ x, scale, out=np.zeros_like(scale), where=scale > 0)
        values, vectors = np.linalg.eigh(np.where(np.isnan(given), pairwise, given))
        values = values.clip(min=0)  # Pairs that are measured on different days can contradict each other.
        distances = (x @ vectors) ** 2 @ (1 / ((1 - shrinkage) * values + shrinkage))
        weights = (v + known.sum(axis=1)) / (v + distances)
    return elliptical.split((vectors * values) @ vectors.T)[1]


def _log_density(x: Floats, y: Floats, rho: Floats, v: float) -> Floats:
    """Returns the log density of the t copula of two variables, at their scores x and y."""
    constant = gammaln(v / 2 + 1) + gammaln(v / 2) - 2 * gammaln((v + 1) / 2) - np.log1p(-(rho**2)) / 2
    joint = np.log1p(((x - rho * y) ** 2 / (1 - rho**2) + y**2) / v)
    density: Floats = constant - (v + 2) / 2 * joint + (v + 1) / 2 * (np.log1p(x**2 / v) + np.log1p(y**2 / v))
    return density


def _quantile_table(residuals: Floats, v: float, tail_freedom: float) -> Floats:
    """Returns a table of instruments x cells that maps a t variable x to a standardised return.

    The cells are equal steps of x / sqrt(v + x^2).

    Looking it up is far quicker than the t distribution function. Past the largest return seen, and for an instrument
    with no history, the quantiles go on as Student t's do.
    """
    inner = np.linspace(-1, 1, _CELLS + 1)[1:-1]
    edges = np.concatenate([[0], stdtr(v, inner * np.sqrt(v / (1 - inner**2))), [1]])
    chances = np.diff(edges)
    levels = ((edges[:-1] + edges[1:]) / 2).clip(1e-9, 1 - 1e-9)

    def student(u: Floats) -> Floats:
        quantiles: Floats = stdtrit(tail_freedom, u) * np.sqrt(1 - 2 / tail_freedom)
        return quantiles

    table = np.tile(student(levels), (residuals.shape[1], 1))
    for row, values in zip(table, residuals.T, strict=True):
        if len(seen := np.sort(values[~np.isnan(values)])):
            ranks = np.arange(1, len(seen) + 1) / (len(seen) + 1)
            row += np.interp(levels, ranks, seen / np.sqrt(np.mean(seen**2)) - student(ranks))
    table -= (table @ chances)[:, None]
    standardised: Floats = table / np.sqrt(table**2 @ chances)[:, None]
    return standardised
