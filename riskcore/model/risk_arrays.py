"""What each contract loses in SPAN's 16 scenarios, and the two charges that every margin method takes from that.

A covariance sees an option as its delta, and two months that have moved as one as a perfect hedge. These charges are
for what it misses.
"""

from functools import cached_property

import numpy as np

from riskcore.model import options
from riskcore.model.book import Book, Floats, sum_by_group
from riskcore.model.families import Families, families_of
from riskcore.settings import Settings

SCENARIOS, EXTREME = 16, 14
"""The number of scenarios, and the index of the first extreme one.

The first 14 are seven price moves, each with volatility up and then down. The two extreme moves follow.
"""
VOLATILITY_MOVES = np.array([1.0, -1.0] * 7 + [0.0, 0.0])
SHORTEST_YEARS = 1e-12
_TRADING_DAYS = 252


def price_moves(settings: Settings) -> Floats:
    """Returns the price move of each scenario, in price ranges."""
    return np.array(
        [*np.repeat([0, 1, -1, 2, -2, 3, -3], 2) / 3, settings.span_extreme_move, -settings.span_extreme_move]
    )


def covers(settings: Settings) -> Floats:
    """Returns the share of each scenario's loss that counts."""
    return np.where(np.arange(SCENARIOS) < EXTREME, 1.0, settings.span_extreme_cover)


def ageing_years(settings: Settings) -> float:
    """Returns the horizon in years. An option is that much nearer to expiry in every scenario."""
    return settings.horizon_days / _TRADING_DAYS


class RiskArrays:
    """The risk arrays of a book: what one unit of each instrument loses in each scenario."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self._settings = book.settings

    @cached_property
    def families(self) -> Families:
        return families_of(self.book)

    @cached_property
    def ranges(self) -> Floats:
        """Each instrument's price scan range, as a share of its level. An option's is its underlying's."""
        book = self.book
        settings = self._settings
        if settings.span_price_range:
            return np.full(len(book.instruments), settings.span_price_range)
        variances = book.covariance.diagonal() + book.halt_variances + settings.intraday_weight * book.returns**2
        ranges: Floats = settings.span_deviations * np.sqrt(variances)[book.carriers]
        return ranges

    @cached_property
    def deltas(self) -> Floats:
        """What one unit makes on a move of one range. It is in money, so that contracts of any size can offset."""
        return self.book.unit_exposures * self.ranges

    @cached_property
    def losses_at_delta(self) -> Floats:
        """Instruments x 16: the loss on one unit held long, if its value were linear in the price."""
        return -np.outer(self.deltas, price_moves(self._settings) * covers(self._settings))

    @cached_property
    def losses(self) -> Floats:
        """Instruments x 16: the loss on one unit held long, with options aged by the horizon and revalued in full."""
        book = self.book
        settings = self._settings
        losses = self.losses_at_delta.copy()
        if book.options:
            terms = options.columns(book.options)
            later = terms._replace(years=np.maximum(terms.years - ageing_years(settings), SHORTEST_YEARS))
            changes = np.outer(price_moves(settings), self.ranges[terms.row])
            futures = options.moved(book.marks[terms.underlying], terms.fixed_scale, changes)
            volatilities = np.outer(1 + settings.span_volatility_range * VOLATILITY_MOVES, terms.volatility)
            values, _ = options.value_and_delta(later, futures, volatilities)
            losses[terms.row] = ((book.marks[terms.row] - values) * book.scales[terms.row]).T * covers(settings)
        return losses

    def charges(self) -> tuple[Floats, Floats]:
        """Returns each account's convexity and its charge between months, each summed over the families.

        A family's convexity is the most by which its full loss exceeds its loss at delta in any scenario, or 0.
        """
        convexity, between_months = np.zeros((2, len(self.book.accounts)))
        for rows in self.families.rows if self.book.terms else ():
            if len(rows) > 1:
                beyond_delta = (self.losses[rows] - self.losses_at_delta[rows]).T @ self.book.quantities[rows]
                convexity += beyond_delta.max(axis=0, initial=0)
                between_months += self.between_months(rows)
        return convexity, between_months

    def between_months(self, rows: list[int]) -> Floats:
        """Returns each account's charge on a family's delta that is long in one month and short in another.

        charge = span_calendar_rate x min(sum of the months' net long deltas, sum of their net short deltas)
        """
        months = self.families.months[rows]
        net = sum_by_group(self.book.quantities[rows].T * self.deltas[rows], months, months.max() + 1)
        spreads: Floats = np.minimum(net.clip(min=0).sum(axis=1), (-net).clip(min=0).sum(axis=1))
        return self._settings.span_calendar_rate * spreads
