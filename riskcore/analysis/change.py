"""Why Margin(A) has changed since a close."""

import datetime as dt
import math
from collections.abc import Sequence
from itertools import product

import msgspec
import numpy as np

from riskcore.model.book import Book, Floats
from riskcore.model.reference import crowding

_CAUSES = ("positions", "prices", "volatility", "correlation")
_ROUNDING = 1e-10

Mix = tuple[int, ...]
"""For each cause, 0 if it is as it was at the close, and 1 if it is as it is now."""


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """The change in Margin(A) since it was published at the close of `since`. The `causes` add up to `total`."""

    since: dt.date
    margin_a_then: float
    total: float
    causes: dict[str, float]


def change(book: Book, earlier: Book) -> Change | None:
    """Explains the change in Margin(A) from the last close in `earlier` to `book`. Returns None if there was no close.

    `book` is the same copy as `earlier`, or a later one.

    The causes interact, so each gets its Shapley value: its effect, averaged over all the orders in which they could
    have come. What is left is the gap between the published figure and that of the same book under today's settings.
    """
    if (close := earlier.last_close) is None:
        return None
    same = [row for row, name in enumerate(earlier.instruments) if name == book.instruments[row]]
    quantities = _with_earlier(np.zeros_like(book.quantities), close.quantities, same, range(len(earlier.accounts)))
    exposures = _with_earlier(book.unit_exposures, close.unit_exposures, same)
    positions = {
        (held, priced): book.to_factors(
            (quantities, book.quantities)[held] * (exposures, book.unit_exposures)[priced][:, None]
        )
        for held, priced in product((0, 1), repeat=2)
    }
    then = earlier.covariance + earlier.settings.intraday_weight * np.outer(close.returns, close.returns)
    volatilities, correlations = zip(
        _split_covariance(_with_earlier(np.diag(book.covariance.diagonal()), then, same, same)),
        _split_covariance(book.live_covariance),
        strict=True,
    )

    def margin_a(mix: Mix) -> float:
        risks = positions[mix[0], mix[1]] * volatilities[mix[2]][:, None]
        return crowding(risks.T @ correlations[mix[3]] @ risks, book.settings.alpha).margin_a

    values = {mix: margin_a(mix) for mix in product((0, 1), repeat=len(_CAUSES))}
    causes = {cause: _shapley(values, index) for index, cause in enumerate(_CAUSES)}
    causes["settings"] = values[min(values)] - close.margin_a
    noise = _ROUNDING * max(values.values())
    causes = {cause: amount if abs(amount) > noise else 0.0 for cause, amount in causes.items()}
    return Change(since=close.date, margin_a_then=close.margin_a, total=sum(causes.values()), causes=causes)


def _with_earlier(today: Floats, then: Floats, *indexes: Sequence[int]) -> Floats:
    """Returns today's array, with the earlier values where the instruments and accounts are still the same."""
    result = today.copy()
    cells = np.ix_(*(np.array(axis, np.int64) for axis in indexes))
    result[cells] = then[cells]
    return result


def _split_covariance(omega: Floats) -> tuple[Floats, Floats]:
    """Splits a covariance into volatilities and correlations."""
    volatility = np.sqrt(omega.diagonal())
    scale = np.outer(volatility, volatility)
    return volatility, np.divide(omega, scale, out=np.eye(len(omega)), where=scale > 0)


def _shapley(values: dict[Mix, float], index: int) -> float:
    """Returns the Shapley value of the cause at this index, from Margin(A) under every mix of causes."""
    count = len(_CAUSES)
    return sum(
        (values[(*mix[:index], 1, *mix[index + 1 :])] - without) / (count * math.comb(count - 1, sum(mix)))
        for mix, without in values.items()
        if not mix[index]
    )
