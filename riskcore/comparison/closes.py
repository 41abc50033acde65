"""What comparison and calibration share: stepping through a history close by close, and finding suspect moves."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskcore.engine import Engine
from riskcore.events import Close, Event, Unreadable
from riskcore.model.backtest import BacktestDay
from riskcore.model.book import Book, Floats
from riskcore.outputs import Outcome

SUSPECT_SIGMAS = 4
SUSPECT_RISE = 0.9
"""The rise, as a share, from which a move is suspect. The smallest usual reverse split doubles the price."""
_MARKETS_PART = 0.25


class Suspect(NamedTuple):
    """A move that may be a bonus issue, a split or a dividend for which the book had no event."""

    date: dt.date
    instrument: str
    before: float
    after: float
    losses: float
    """The total loss of the accounts that the move went against."""


def close_by_close(
    engine: Engine, events: Sequence[Event | Unreadable], origin: Callable[[int], str], received: float | None
) -> Iterator[Outcome]:
    """Applies the events in runs that end at a close, so that the engine can be read just after each."""
    ends = [index + 1 for index, event in enumerate(events) if type(event) is Close]
    for start, end in zip([0, *ends], [*ends, len(events)], strict=True):
        yield engine.apply(events[start:end], _shifted_origin(start, origin), received)


def _shifted_origin(start: int, origin: Callable[[int], str]) -> Callable[[int], str]:
    """Returns `origin` for a slice of the events that begins at `start`."""
    return lambda index: origin(start + index)


def without_suspects(then: Book, day: BacktestDay, least_fall: float) -> tuple[Floats, list[Suspect]]:
    """Returns the day's profits as if its suspects had not moved, and those suspects.

    It uses only that day and the book before it.

    A suspect is a stock that has fallen by more than `least_fall` and `SUSPECT_SIGMAS`, or has nearly doubled, while
    the median of the other stocks that moved has gone under a quarter as far. A `least_fall` of 1 finds none.
    """
    is_stock = np.array([name not in then.terms or then.terms[name].kind == "stock" for name in then.instruments], bool)
    changes = np.divide(day.moves, then.marks, out=np.zeros_like(day.moves), where=is_stock & (then.marks > 0))
    sigmas = np.sqrt(then.covariance.diagonal() / then.settings.horizon_days)
    rows = []
    falls = (changes < -least_fall) & (changes < np.expm1(-SUSPECT_SIGMAS * sigmas))
    rises = (changes >= SUSPECT_RISE) & (changes > np.expm1(SUSPECT_SIGMAS * sigmas)) & (least_fall < 1)
    for row in np.flatnonzero(falls | rises).tolist():
        others = np.delete(changes, row)
        market = np.median(others[others != 0]) if others.any() else 0.0
        if market / changes[row] < _MARKETS_PART and day.worth[row].any():
            rows.append(row)
    suspects = [
        Suspect(day.date, then.instruments[row], mark, mark + move, float((-move * day.worth[row]).clip(min=0).sum()))
        for row, mark, move in zip(rows, then.marks[rows].tolist(), day.moves[rows].tolist(), strict=True)
    ]
    profits = day.profits - day.moves[rows] @ day.worth[rows]
    # A future or an option may have moved with the stock that it hedges, and that move alone is no loss.
    may_be_hedged = day.worth[~is_stock].any(axis=0)
    return np.where(may_be_hedged, np.maximum(profits, day.profits), profits), suspects


def stacked(rows: Sequence[Floats | None], width: int) -> Floats:
    """Stacks rows into days x accounts, with NaN for a day that is None and for an account that came later."""
    filled = np.full((len(rows), width), np.nan)
    for into, row in zip(filled, rows, strict=True):
        if row is not None:
            into[: len(row)] = row
    return filled
