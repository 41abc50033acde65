"""The daily backtest: the profit on a close's positions by the next close, and the traffic light for breaches."""

import datetime as dt
from typing import Literal, Self

import msgspec
import numpy as np
from scipy.special import betainc, ndtri, stdtrit

from riskcore.model.book import ROUNDING, Book, Floats

Light = Literal["green", "amber", "red"]
_ZONES: dict[Light, float] = {"red": 0.0003, "amber": 0.11}
"""Each light begins where the chance that a correct margin has this many breaches falls to its figure.

Basel's zones begin where that chance is 0.025% and 10.8%.
"""


class BacktestDay(msgspec.Struct):
    """The result of holding one close's positions until the next close, for each account. `date` is the later one's."""

    date: dt.date
    requirements: np.ndarray
    gross: np.ndarray
    """Each account's gross value at the earlier close, or 0 for an account that is not tested."""
    profits: np.ndarray
    moves: np.ndarray
    """The change in each instrument's price, in points, with its dividends added back."""
    worth: np.ndarray
    """Instruments x accounts: the money that one point of each move made."""

    def breaches(self) -> list[int]:
        """Returns the tested accounts that lost more than their requirement."""
        return [int(account) for account in np.flatnonzero((self.gross > 0) & (-self.profits > self.requirements))]


class BacktestBasis(msgspec.Struct):
    """What must be kept from a close, beside its quantities, to compute their profit at the next close."""

    marks: np.ndarray
    scales: np.ndarray
    gross: np.ndarray
    foreign: np.ndarray
    """The rows of the instruments that are priced in a foreign currency."""
    unrealised: np.ndarray
    """Foreign rows x accounts: the unrealised profit in points. A move of the exchange rate revalues it."""
    dividends: dict[int, int]
    """How many dividends of each stock had passed their ex-date by the close, by row."""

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

    def backtest_against(self, now: Book, today: dt.date) -> BacktestDay:
        """Returns the backtest of this close against the next one, `today`, after which the book is `now`.

        The positions are taken as held, whatever was traded or settled meanwhile:

            profit = scale_now x quantity x (mark_now - mark_then) + (scale_now - scale_then) x unrealised profit
        """
        assert now.last_close
        rows = len(self.marks)
        accounts = len(self.gross)
        marks = _closing_marks(now)
        for row, dividends in now.dividends.items():
            marks[row] += sum(dividends[self.dividends.get(row, 0) :])
        for option in now.options:
            expiry = now.terms[now.instruments[option.row]].expiry
            if expiry and expiry <= today:
                gain = now.marks[option.underlying] - option.strike
                marks[option.row] = max(gain if option.is_call else -gain, 0.0)
        # What could not be valued then had no margin and no value, and a rate that arrives is no profit.
        scales = np.where(self.scales > 0, now.scales[:rows], 0.0)
        moves = marks[:rows] - self.marks
        worth = now.last_close.quantities[:rows, :accounts] * scales[:, None]
        profits = moves @ worth + (scales - self.scales)[self.foreign] @ self.unrealised
        profits = np.where(np.abs(profits) > ROUNDING * self.gross, profits, 0.0)
        return BacktestDay(today, now.previous_requirements[:accounts], self.gross, profits, moves, worth)


def _closing_marks(book: Book) -> Floats:
    """Returns the marks as of the last close.

    A close that comes late finds the next day's prices as the marks, so the returns since the close are taken back out.

    An option is not revalued, so both it and its underlying keep their current marks, and a hedge still holds.
    """
    marks = book.marks * np.exp(-book.returns)
    fixed = list(book.fixed_scales)
    marks[fixed] = (book.marks - book.returns * book.levels)[fixed]
    kept = [row for option in book.options for row in (option.row, option.underlying)]
    marks[kept] = book.marks[kept]
    return marks


def independent_tests(tested: Floats, breaches: Floats) -> float:
    """Returns how many independent tests these days' counts of accounts and breaches are worth (Korn and Graubard).

    Members breach together, so it lies between the days and the account-days, by how much the days differ.
    """
    days = len(tested)
    total = float(tested.sum())
    rate = float(breaches.sum()) / total
    if days < 2 or rate in (0, 1):
        return days
    variance = float(((breaches - rate * tested) ** 2).sum()) / total**2 * days / (days - 1)
    worth = min(rate * (1 - rate) / variance, total) if variance else total
    return max(worth * float(ndtri(0.975) / stdtrit(days - 1, 0.975)) ** 2, days)


def light(tested: Floats, breaches: Floats, level: float) -> Light:
    """Returns Basel's traffic light for these days' counts, judged on the number of `independent_tests`.

    For one account and 250 days, it is amber at 5 breaches and red at 10.
    """
    if not breaches.any() or (rate := float(breaches.sum() / tested.sum())) <= 1 - level:
        return "green"
    tests = independent_tests(tested, breaches)
    chance = betainc(rate * tests, tests - rate * tests + 1, 1 - level)  # The binomial tail, for any count.
    return next((name for name, most in _ZONES.items() if chance <= most), "green")
