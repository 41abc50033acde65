"""Normal and Student t draws, from a covariance matrix that may be singular."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from riskcore.model.book import Flags, Floats

CHUNK_CELLS = 2**19
"""How many numbers one chunk holds: 4 MB, whatever the size of the book."""
_KEPT_CELLS = 2**24
"""The most normals that are kept from one draw to the next: 134 MB."""


def draw(
    covariance: Floats,
    count: int,
    seed: int,
    degrees_of_freedom: float | None = None,
    *,
    among: Flags | None = None,
    again: bool = False,
) -> Iterator[Floats]:
    """Yields chunks of scenarios x variables, with mean 0 and this covariance.

        normal:     x = s R^(1/2) z,                     z standard normal
        Student t:  x = s R^(1/2) z sqrt((v - 2) / w),   w chi-squared with v degrees of freedom, one a scenario

    One seed gives the same z under both, and for any covariance of that size, so that their results are comparable.
    If the variables are only some of a set, `among` marks which, and each has the z that it has with all the others.
    `again` says that the same z will be wanted again. They are then kept, which changes no bit.
    """
    sigma, correlation = split(covariance)
    loadings = sigma[:, None] * _root(correlation)
    width = len(sigma if among is None else among)
    mixers = np.random.default_rng(seed).spawn(2)[1]
    for normals in (_kept_normals if again and count * width <= _KEPT_CELLS else _normals)(seed, count, width):
        chunk = loadings @ (normals if among is None or len(sigma) == width else normals[:, among]).T
        if degrees_of_freedom is not None:
            chunk *= np.sqrt((degrees_of_freedom - 2) / mixers.chisquare(degrees_of_freedom, len(normals)))
        yield chunk.T


def _normals(seed: int, count: int, width: int) -> Iterable[Floats]:
    """Yields `count` rows of `width` standard normals, in chunks."""
    random = np.random.default_rng(seed).spawn(2)[0]
    rows = max(CHUNK_CELLS // max(width, 1), 1)
    return (random.standard_normal((min(rows, count - start), width)) for start in range(0, count, rows))


@lru_cache(maxsize=1)
def _kept_normals(seed: int, count: int, width: int) -> Iterable[Floats]:
    return tuple(_normals(seed, count, width))


def split(covariance: Floats) -> tuple[Floats, Floats]:
    """Splits a covariance into standard deviations and correlations. A variable with no variance is uncorrelated."""
    sigma = np.sqrt(covariance.diagonal().clip(min=0))
    scale = np.outer(sigma, sigma)
    correlation = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return sigma, correlation


def _root(correlation: Floats) -> Floats:
    """Returns the symmetric square root of a correlation matrix.

    Cholesky's root fails on a singular matrix, and eigenvectors alone flip their signs from refit to refit.
    """
    values, vectors = np.linalg.eigh(correlation)
    # The root of a rounding error of 1e-16 is 1e-8, which would show in a perfect hedge.
    values[values < 1e-14 * len(values)] = 0
    root: Floats = (vectors * np.sqrt(values)) @ vectors.T
    return root
