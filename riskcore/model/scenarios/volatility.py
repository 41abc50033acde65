"""Draws moves of implied volatility. A book keeps no history of them, so they are the same under every model."""

import math
import zlib

import numpy as np

from riskcore.model.book import Book, Floats, Indices
from riskcore.model.families import families_of

_SHARED = 0.5
"""The correlation of two families' moves. Volatilities rise together in a crisis, but are no hedge for each other."""


class VolatilityMoves:
    """A stream of random multiples for the implied volatilities of the options on some underlyings.

    The multiples are lognormal. They are independent of prices, because the link has no fixed sign: a fall raises the
    volatility of an index, and a rise that of gas. All options of a family move alike, and each family has random
    numbers of its own, whatever else is held.
    """

    def __init__(self, book: Book, underlyings: Indices) -> None:
        names, rows, _ = families_of(book)
        family_of = {row: name for name, members in zip(names, rows, strict=True) for row in members}
        held, self._family_indexes = np.unique(
            [zlib.crc32(family_of[row].encode()) for row in underlyings], return_inverse=True
        )
        seed = book.settings.scenario_seed
        self._shared = np.random.default_rng([book.settings.scenario_seed, 1])
        self._own = [np.random.default_rng([seed, 2, family]) for family in held.tolist()]
        self._deviation = book.settings.implied_volatility_move * math.sqrt(book.settings.horizon_days)

    def draw(self, count: int) -> Floats:
        """Returns the multiples for the next `count` scenarios, as scenarios x underlyings."""
        own = np.array([random.standard_normal(count) for random in self._own]).reshape(len(self._own), count)
        normals = math.sqrt(_SHARED) * self._shared.standard_normal(count) + math.sqrt(1 - _SHARED) * own
        moves: Floats = np.exp(self._deviation * normals)[self._family_indexes].T
        return moves
