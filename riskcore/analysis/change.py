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
    """From the Margin(A) that was published at the close of `since`, to now. The `causes` add up to `total`."""

    since: dt.date
    margin_a_then: float
    total: float
    causes: dict[str, float]


def change(book: Book, earlier: Book) -> Change | None:
    """From the last close that `earlier` knows, to `book`: the same copy, or a later one. None if there was no close.

    The causes interact, so each gets its Shapley value: its effect, averaged over all the orders in which they could
    have come. What is left is the gap between the published figure and that of the same book under today's settings.
    """
    if (close := earlier.last_close) is None:
        return None
    same = [row for row, name in enumerate(earlier.instruments) if name == book.instruments[row]]
    quantities = _over(np.zeros_like(book.quantities), close.quantities, same, range(len(earlier.accounts)))
    exposures = _over(book.unit_exposures, close.unit_exposures, same)
    positions = {
        (held, priced): book.to_factors(
            (quantities, book.quantities)[held] * (exposures, book.unit_exposures)[priced][:, None]
        )
        for held, priced in product((0, 1), repeat=2)
    }
    then = earlier.covariance + earlier.settings.intraday_weight * np.outer(close.returns, close.returns)
    volatilities, correlations = zip(
        _apart(_over(np.diag(book.covariance.diagonal()), then, same, same)), _apart(book.live_covariance), strict=True
    )

    def margin_a(mix: Mix) -> float:
        risks = positions[mix[0], mix[1]] * volatilities[mix[2]][:, None]
        return crowding(risks.T @ correlations[mix[3]] @ risks, book.settings.alpha).margin_a

    values = {mix: margin_a(mix) for mix in product((0, 1), repeat=len(_CAUSES))}
    causes = {cause: _shapley(values, place) for place, cause in enumerate(_CAUSES)}
    causes["settings"] = values[min(values)] - close.margin_a
    noise = _ROUNDING * max(values.values())
    causes = {cause: amount if abs(amount) > noise else 0.0 for cause, amount in causes.items()}
    return Change(since=close.date, margin_a_then=close.margin_a, total=sum(causes.values()), causes=causes)


def _over(today: Floats, then: Floats, *places: Sequence[int]) -> Floats:
    """Today's array, with the earlier values in the places that the same instruments and accounts still have."""
    result, cells = today.copy(), np.ix_(*(np.array(each, np.int64) for each in places))
    result[cells] = then[cells]
    return result


def _apart(omega: Floats) -> tuple[Floats, Floats]:
    volatility = np.sqrt(omega.diagonal())
    scale = np.outer(volatility, volatility)
    return volatility, np.divide(omega, scale, out=np.eye(len(omega)), where=scale > 0)


def _shapley(values: dict[Mix, float], place: int) -> float:
    count = len(_CAUSES)
    return sum(
        (values[(*mix[:place], 1, *mix[place + 1 :])] - without) / (count * math.comb(count - 1, sum(mix)))
        for mix, without in values.items()
        if not mix[place]
    )
