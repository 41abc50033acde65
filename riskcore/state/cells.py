"""A sparse grid of the ledger: its zeros are left out, so that its size follows the trades and not the book."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from riskcore.model.book import Indices

_STRIDE = 2**32
"""The key of a cell is its instrument times this, plus its account."""
_FEW = 64

Millionths = Sequence[int]
"""Three integers: a quantity in millionths, a cost in millionths, and the cost's remainder in trillionths.

The remainder is under a millionth and never negative, so that 0 has only one form.
"""


class Cells(msgspec.Struct):
    """The `Millionths` of some instruments and accounts, in arrays that are sorted by key."""

    keys: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(0, np.int64))
    """The key of each cell, in rising order."""
    millionths: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 3), np.int64), name="ticks")
    """The `Millionths` of each cell, in the order of `keys`."""
    recent: dict[int, Millionths] = {}
    """New cells by key, which are not in the arrays yet. To sort each in at once would copy all the others."""
    postings: int = 0
    """How many times a cell has been written."""

    @classmethod
    def of(cls, grid: Indices) -> Self:
        """Returns the cells of a grid that are not zero."""
        instruments, accounts = np.nonzero(_is_filled(grid))
        return cls(instruments * _STRIDE + accounts, grid[instruments, accounts])

    def grid(self, shape: tuple[int, ...]) -> Indices:
        """Returns the cells as a full grid of this shape."""
        grid, places = np.zeros(shape, np.int64), self.places()
        grid[places] = self.millionths
        return grid

    def have_earned(self, grid: Indices) -> bool:
        """Says whether the cells are busy enough to be worth a grid of this size.

        They are once their postings have taken about as long as it takes to change to such a grid, and back.
        """
        return self.postings > _FEW + grid.size // 2_048 + (len(self.keys) + len(self.recent)) // 32

    def get(self, instrument: int, account: int) -> Millionths:
        at = self._find(key := instrument * _STRIDE + account)
        return self.recent.get(key, (0, 0, 0)) if at is None else self.millionths[at].tolist()

    def put(self, instrument: int, account: int, millionths: Millionths) -> None:
        self.postings += 1
        if (at := self._find(key := instrument * _STRIDE + account)) is not None:
            self.millionths[at] = millionths
            return
        self.recent[key] = millionths
        if len(self.recent) > _FEW + len(self.keys) // 64:
            self._sort_in()

    def row(self, instrument: int) -> tuple[Indices, Indices]:
        """Returns the accounts that have a cell of an instrument, and a view of their millionths."""
        self._sort_in()
        found = slice(*self.keys.searchsorted([instrument * _STRIDE, (instrument + 1) * _STRIDE]))
        return self.keys[found] % _STRIDE, self.millionths[found]

    def places(self) -> tuple[Indices, Indices]:
        """Returns the instrument and the account of each row of `millionths`, after sorting the recent cells in."""
        self._sort_in()
        return np.divmod(self.keys, _STRIDE)

    def instruments(self) -> Indices:
        """Returns the instruments that have a cell which is not zero."""
        self._sort_in()
        return np.flatnonzero(np.bincount(self.keys[_is_filled(self.millionths)] // _STRIDE))

    def _find(self, key: int) -> int | None:
        """Returns the index of a key in `keys`, or None if it is not there."""
        at = int(self.keys.searchsorted(key))
        return at if at < len(self.keys) and self.keys.item(at) == key else None

    def _sort_in(self) -> None:
        """Moves the `recent` cells into the sorted arrays."""
        if keys := sorted(self.recent):
            places, millionths = self.keys.searchsorted(keys), [self.recent[key] for key in keys]
            self.keys, self.millionths = (
                np.insert(self.keys, places, keys),
                np.insert(self.millionths, places, millionths, axis=0),
            )
            self.recent = {}


def _is_filled(millionths: Indices) -> Indices:
    """Says for each cell whether it is not zero. This is several times as quick as `any` along so short an axis."""
    filled: Indices = np.logical_or(np.logical_or(millionths[..., 0], millionths[..., 1]), millionths[..., 2])
    return filled
