"""A record of how an option's volatility was implied, so that this can be done again when a close is corrected."""

import datetime as dt
import math

import msgspec

KEPT = 8
"""How many attempts are kept in full. An earlier one counts only if none of the later ones implies a volatility."""


class Implication(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One attempt to imply a volatility from the prices of an option and its future.

    An entry with no prices holds a volatility that was given in the terms, or one that `trim` has carried over.
    """

    closed: dt.date
    """The date of the last close at the time of the attempt."""
    volatility: float | None
    """The annual volatility that was found, or None if the prices imply none."""
    price: float = 0.0
    """The option's price."""
    future: float = 0.0
    """The future's price."""
    price_is_close: bool = False
    """Whether the option's price was its close, and so changes if that is corrected."""
    future_is_close: bool = False
    """Whether the future's price was its close, and so changes if that is corrected."""
    time: float = -math.inf
    """The time of the option's price, in POSIX seconds."""


def latest_volatility(attempts: list[Implication]) -> float | None:
    """Returns the volatility of the last attempt that has one."""
    return next((attempt.volatility for attempt in reversed(attempts) if attempt.volatility), None)


def trim(attempts: list[Implication]) -> None:
    """Replaces all but the last `KEPT` attempts by one entry, which has the latest volatility among them."""
    if len(attempts) > KEPT + 1:
        earlier = attempts[:-KEPT]
        attempts[:-KEPT] = [Implication(earlier[-1].closed, latest_volatility(earlier))]
