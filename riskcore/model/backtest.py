"""What a close's positions go on to make by the next close, and what a run of breaches says of a margin."""

import datetime as dt
from typing import Literal, Self

import msgspec
import numpy as np
from scipy.special import betainc, ndtri, stdtrit

from riskcore.model.book import ROUNDING, Book, Floats

Light = Literal["green", "amber", "red"]
_ZONES: dict[Light, float] = {"red": 0.0003, "amber": 0.11}
"""The chance that a right margin has so many breaches. Basel's zones begin where that is 0.025% and 10.8%."""


class BacktestDay(msgspec.Struct):
    """The accounts of one close, at the next. Its `date` is the next one's."""

    date: dt.date
    requirements: np.ndarray
    gross: np.ndarray
    """0 for an account that is not tested."""
    profits: np.ndarray
    moves: np.ndarray
    """Of each instrument's price, with its dividends."""
    worth: np.ndarray
    """Instruments x accounts: what a point of each move made."""

    def breaches(self) -> list[int]:
        return [int(account) for account in np.flatnonzero((self.gross > 0) & (-self.profits > self.requirements))]


class BacktestBasis(msgspec.Struct):
    """As much of the book after a close as it takes, with its quantities, to value that at the next."""

    marks: np.ndarray
    scales: np.ndarray
    gross: np.ndarray
    foreign: np.ndarray
    unrealised: np.ndarray
    """For those rows, each account's unrealised profit in points. A move of the exchange rate revalues it."""
    dividends: dict[int, int]
    """How many each stock had gone without."""

    @classmethod
    def of(cls, book: Book) -> Self:
        own = (None, book.settings.currency)
        rows = [
            row
            for row, name in enumerate(book.instruments)
            if name in book.terms and book.terms[name].currency not in own
        ]
        marks = _closing_marks(book)
        unrealised = book.quantities[rows] * marks[rows, None] - book.costs[rows]
        dividends = {row: len(paid) for row, paid in book.dividends.items()}
        return cls(marks, book.scales.copy(), book.gross, np.array(rows, np.int64), unrealised, dividends)

    def judged(self, now: Book, today: dt.date) -> BacktestDay:
        """The positions are held whatever is traded or settles meanwhile:

        profit = scale_now x quantity x (mark_now - mark_then) + (scale_now - scale_then) x unrealised profit
        """
        assert now.last_close
        rows, accounts, marks = len(self.marks), len(self.gross), _closing_marks(now)
        for row, dividends in now.dividends.items():
            marks[row] += sum(dividends[self.dividends.get(row, 0) :])
        for option in now.options:
            expiry = now.terms[now.instruments[option.row]].expiry
            if expiry and expiry <= today:
                gain = now.marks[option.underlying] - option.strike
                marks[option.row] = max(gain if option.is_call else -gain, 0.0)
        # What could not be valued then had no margin and no value, and a rate that arrives is no profit.
        scales = np.where(self.scales > 0, now.scales[:rows], 0.0)
        moves, worth = marks[:rows] - self.marks, now.last_close.quantities[:rows, :accounts] * scales[:, None]
        profits = moves @ worth + (scales - self.scales)[self.foreign] @ self.unrealised
        profits = np.where(np.abs(profits) > ROUNDING * self.gross, profits, 0.0)
        return BacktestDay(today, now.previous_requirements[:accounts], self.gross, profits, moves, worth)


def _closing_marks(book: Book) -> Floats:
    """A close that comes late finds prices of the next day as the marks, and they are taken back here.

    An option's worth at the close is not found again, so it and its underlying keep theirs, and a hedge still holds.
    """
    marks, fixed = book.marks * np.exp(-book.returns), list(book.fixed_scales)
    marks[fixed] = (book.marks - book.returns * book.levels)[fixed]
    kept = [row for option in book.options for row in (option.row, option.underlying)]
    marks[kept] = book.marks[kept]
    return marks


def independent_tests(tested: Floats, breaches: Floats) -> float:
    """How many independent tests these days' counts are worth (Korn and Graubard).

    Members breach together, so it lies between the days and the account-days, by how much the days differ.
    """
    days, total = len(tested), float(tested.sum())
    rate = float(breaches.sum()) / total
    if days < 2 or rate in (0, 1):
        return days
    variance = float(((breaches - rate * tested) ** 2).sum()) / total**2 * days / (days - 1)
    worth = min(rate * (1 - rate) / variance, total) if variance else total
    return max(worth * float(ndtri(0.975) / stdtrit(days - 1, 0.975)) ** 2, days)


def light(tested: Floats, breaches: Floats, level: float) -> Light:
    """Basel's traffic light, on the independent tests. For one account and 250 days it is amber at 5 and red at 10."""
    if not breaches.any() or (rate := float(breaches.sum() / tested.sum())) <= 1 - level:
        return "green"
    tests = independent_tests(tested, breaches)
    chance = betainc(rate * tests, tests - rate * tests + 1, 1 - level)  # The binomial tail, for any count.
    return next((name for name, most in _ZONES.items() if chance <= most), "green")
