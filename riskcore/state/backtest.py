"""The daily backtest: each account's loss against its requirement of the close before."""

import datetime as dt
from collections.abc import Sequence

import msgspec
import numpy as np

from riskcore.model.backtest import BacktestBasis, BacktestDay
from riskcore.model.book import Book, Floats


class BreachCount(msgspec.Struct, frozen=True, array_like=True):
    """The result of one day's backtest."""

    date: dt.date
    tested: int
    """How many accounts were tested."""
    breaches: int
    """How many accounts lost more than their requirement."""


class BacktestState(msgspec.Struct):
    """The backtest's results so far, and what it needs to test the next close."""

    basis: BacktestBasis | None = None
    """The book as of the last close, which the next close is measured against."""
    last: BacktestDay | None = None
    """The test that the last close made, account by account. None if it could make none."""
    counts: list[BreachCount] = []
    """The results of the last `backtest_days` tests, oldest first.

    A day on which nobody made or lost anything, such as a holiday, is no test.
    """

    def close(self, book: Book, date: dt.date) -> None:
        """Tests the day that has just closed, and takes `book` as the basis for the next."""
        self.last = self.basis.backtest_against(book, date) if self.basis and book.last_close else None
        self.basis = BacktestBasis.of(book)
        self._count_last()
        del self.counts[: -book.settings.backtest_days]

    def split(self, row: int, shares_for_one: float) -> None:
        """Converts what is kept of a stock to its new shares."""
        if self.basis and row < len(self.basis.marks):
            self.basis.marks[row] /= shares_for_one
        if self.last and row < len(self.last.moves):
            self.last.moves[row] /= shares_for_one
            self.last.worth[row] *= shares_for_one

    def correct(self, row: int, before: list[float], after: list[float]) -> None:
        """Follows a correction of an instrument's last closes, from the prices `before` to those `after`.

        Both lists are oldest first. Only the last day can be tested again.
        """
        if not self.basis or row >= len(self.basis.marks):
            return
        # The leading 0 is for the close before the corrected ones, which has not moved.
        shifts = [0.0, *np.subtract(after, before).tolist()]
        previous_shift, last_shift = shifts[-2:]
        self.basis.marks[row] += last_shift
        if self.last and row < len(self.last.moves):
            extra_move = last_shift - previous_shift
            self.last.moves[row] += extra_move
            self.last.profits += extra_move * self.last.worth[row]
            self._count_last()

    def leave_out_last(self, rows: Sequence[int]) -> None:
        """Leaves the accounts that held any of these instruments out of the last day's test."""
        if last := self.last:
            known_rows = [row for row in rows if row < len(last.worth)]
            is_holder = last.worth[known_rows].any(axis=0)
            last.gross[is_holder] = 0
            self._count_last()

    def leave_out_next(self, rows: Sequence[int], quantities: Floats) -> None:
        """Leaves the accounts that hold any of these instruments out of the next day's test.

        `quantities` are the positions at the last close, as instruments x accounts.
        """
        if self.basis:
            known_rows = [row for row in rows if row < len(quantities)]
            is_holder = quantities[known_rows, : len(self.basis.gross)].any(axis=0)
            self.basis.gross[is_holder] = 0

    def _count_last(self) -> None:
        """Enters the last day's result in `counts`, in the place of any earlier one for that day."""
        if last := self.last:
            self.counts = [count for count in self.counts if count.date != last.date]
            if last.profits[last.gross > 0].any():
                self.counts.append(BreachCount(last.date, int(np.count_nonzero(last.gross)), len(last.breaches())))
