"""A grid of the ledger with its zeros left out, so that its size follows the trades and not the book."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from riskcore.model.book import Indices

_STRIDE = 2**32
_FEW = 64

Millionths = Sequence[int]
"""A quantity and a cost in ticks, and the cost's dust. That is under a tick and never negative, so 0 has one form."""


class Cells(msgspec.Struct):
    keys: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(0, np.int64))
    """Each is an instrument and an account in one number. They rise."""
    millionths: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 3), np.int64), name="ticks")
    recent: dict[int, Millionths] = {}
    """The cells that are not among those yet. To sort each in at once would copy all the others."""
    postings: int = 0

    @classmethod
    def of(cls, grid: Indices) -> Self:
        instruments, accounts = np.nonzero(_is_filled(grid))
        return cls(instruments * _STRIDE + accounts, grid[instruments, accounts])

    def grid(self, shape: tuple[int, ...]) -> Indices:
        grid, places = np.zeros(shape, np.int64), self.places()
        grid[places] = self.millionths
        return grid

    def have_earned(self, grid: Indices) -> bool:
        """Whether the postings so far have taken about as long as it takes to change to such a grid, and back."""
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
        """An instrument's accounts, and a view of their ticks."""
        self._sort_in()
        found = slice(*self.keys.searchsorted([instrument * _STRIDE, (instrument + 1) * _STRIDE]))
        return self.keys[found] % _STRIDE, self.millionths[found]

    def places(self) -> tuple[Indices, Indices]:
        """The instruments and the accounts of `millionths`, which then has every cell."""
        self._sort_in()
        return np.divmod(self.keys, _STRIDE)

    def instruments(self) -> Indices:
        self._sort_in()
        return np.flatnonzero(np.bincount(self.keys[_is_filled(self.millionths)] // _STRIDE))

    def _find(self, key: int) -> int | None:
        at = int(self.keys.searchsorted(key))
        return at if at < len(self.keys) and self.keys.item(at) == key else None

    def _sort_in(self) -> None:
        if keys := sorted(self.recent):
            places, millionths = self.keys.searchsorted(keys), [self.recent[key] for key in keys]
            self.keys, self.millionths = (
                np.insert(self.keys, places, keys),
                np.insert(self.millionths, places, millionths, axis=0),
            )
            self.recent = {}


def _is_filled(millionths: Indices) -> Indices:
    """Several times as quick as `any` along so short an axis."""
    filled: Indices = np.logical_or(np.logical_or(millionths[..., 0], millionths[..., 1]), millionths[..., 2])
    return filled
