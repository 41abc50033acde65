"""What a book would make or lose if prices changed."""

import math

import numpy as np

from riskcore.bounds import MAX_PRICE, SMALLEST
from riskcore.model import options
from riskcore.model.book import Book, Flags, Floats

_WIDEST_RISE = math.log(MAX_PRICE / SMALLEST)


def changes_over(book: Book, returns: Floats) -> Floats:
    """Converts days x instruments of returns r to price changes over the horizon, as shares of each level.

    That is exp(r sqrt(horizon)) - 1, or with absolute changes r sqrt(horizon). No price rises more than from the lowest
    that an event allows to the highest, since one wild close would overflow otherwise.
    """
    returns = returns * np.sqrt(book.settings.horizon_days)
    absolute = list(book.fixed_scales)
    changes: Floats = np.expm1(np.minimum(returns, _WIDEST_RISE))
    changes[:, absolute] = returns[:, absolute]
    return changes


class Revaluation:
    """Revalues a book's positions under any number of scenarios. Its instruments are the book's `at_risk`."""

    def __init__(self, book: Book, accounts: Flags | slice = slice(None)) -> None:
        held = [option for option in book.options if book.quantities[option.row].any()]
        rows = [option.row for option in held]
        carriers = [option.underlying for option in held]
        exposures = book.unit_exposures.copy()
        exposures[rows] = 0
        self.linear = book.quantities[book.at_risk][:, accounts] * exposures[book.at_risk, None]
        """The money that each account has in each stock and future."""
        underlyings, self._underlying_indexes = np.unique(np.array(carriers, dtype=np.int64), return_inverse=True)
        self.underlyings = np.flatnonzero(book.at_risk).searchsorted(underlyings)
        """The indexes, among the instruments at risk, of those on which options are held."""
        self.options = len(held)
        self._terms = options.columns(held) if held else None
        self._futures = book.marks[underlyings]
        self._values = book.marks[rows]
        self._fixed_scales = np.array([book.fixed_scales.get(row, 0.0) for row in underlyings.tolist()])
        self._held = book.quantities[rows][:, accounts] * book.scales[rows, None]

    def profits(self, changes: Floats, volatilities: Floats | float = 1.0) -> Floats:
        """Returns scenarios x accounts of profits, from scenarios x instruments of changes as shares of each level.

        `volatilities` multiply the implied ones: one number, or scenarios x `underlyings`.
        """
        profits = changes @ self.linear
        if self.options:
            profits += self.option_profits(changes[:, self.underlyings], volatilities)
        return profits

    def option_profits(self, changes: Floats, volatilities: Floats | float) -> Floats:
        """Returns the profits on options alone, revalued in full, from the changes of the `underlyings`."""
        assert self._terms
        futures = options.moved(self._futures, self._fixed_scales, changes)[:, self._underlying_indexes]
        moves = volatilities if isinstance(volatilities, float) else volatilities[:, self._underlying_indexes]
        values, _ = options.value_and_delta(self._terms, futures, self._terms.volatility * moves)
        profits: Floats = (values - self._values) @ self._held
        return profits

    def slopes(self, changes: Floats, weights: Floats) -> Floats:
        """Returns scenarios x instruments: the derivative of a weighted sum of profits with respect to each change.

        `weights` is scenarios x accounts, so each scenario has its own sum.
        """
        slopes = weights @ self.linear.T
        if self._terms:
            futures = options.moved(self._futures, self._fixed_scales, changes[:, self.underlyings])[
                :, self._underlying_indexes
            ]
            levels = np.where(self._fixed_scales > 0, self._fixed_scales, self._futures)[self._underlying_indexes]
            _, deltas = options.value_and_delta(self._terms, futures)
            np.add.at(
                slopes.T, self.underlyings[self._underlying_indexes], (deltas * levels * (weights @ self._held.T)).T
            )
        return slopes
