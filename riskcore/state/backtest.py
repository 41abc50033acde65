"""The daily backtest: each account's loss against its requirement of the close before."""

import datetime as dt
from collections.abc import Sequence

import msgspec
import numpy as np

from riskcore.model.backtest import BacktestBasis, BacktestDay
from riskcore.model.book import Book, Floats


class BreachCount(msgspec.Struct, frozen=True, array_like=True):
    date: dt.date
    tested: int
    breaches: int


class BacktestState(msgspec.Struct):
    basis: BacktestBasis | None = None
    last: BacktestDay | None = None
    """None if the last close could not be judged."""
    counts: list[BreachCount] = []
    """Oldest first. A day on which nobody made or lost anything, such as a holiday, is no test."""

    def close(self, book: Book, date: dt.date) -> None:
        self.last = self.basis.judged(book, date) if self.basis and book.last_close else None
        self.basis = BacktestBasis.of(book)
        self._count()
        del self.counts[: -book.settings.backtest_days]

    def split(self, row: int, shares_for_one: float) -> None:
        if self.basis and row < len(self.basis.marks):
            self.basis.marks[row] /= shares_for_one
        if self.last and row < len(self.last.moves):
            self.last.moves[row] /= shares_for_one
            self.last.worth[row] *= shares_for_one

    def correct(self, row: int, before: list[float], after: list[float]) -> None:
        """Takes an instrument's last closes as they were and as they are. Only the last day can be judged anew."""
        if not self.basis or row >= len(self.basis.marks):
            return
        earlier, latest = [0.0, *np.subtract(after, before).tolist()][-2:]
        self.basis.marks[row] += latest
        if self.last and row < len(self.last.moves):
            self.last.moves[row] += latest - earlier
            self.last.profits += (latest - earlier) * self.last.worth[row]
            self._count()

    def leave_out_last(self, rows: Sequence[int]) -> None:
        """Those who held any of these instruments are not tested on the last day."""
        if last := self.last:
            last.gross[last.worth[[row for row in rows if row < len(last.worth)]].any(axis=0)] = 0
            self._count()

    def leave_out_next(self, rows: Sequence[int], quantities: Floats) -> None:
        """Nor on the next, if they held any at the last close, whose quantities these are."""
        if self.basis:
            held = quantities[[row for row in rows if row < len(quantities)], : len(self.basis.gross)]
            self.basis.gross[held.any(axis=0)] = 0

    def _count(self) -> None:
        if last := self.last:
            self.counts = [each for each in self.counts if each.date != last.date]
            if last.profits[last.gross > 0].any():
                self.counts.append(BreachCount(last.date, int(np.count_nonzero(last.gross)), len(last.breaches())))
