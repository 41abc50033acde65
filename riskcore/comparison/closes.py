"""What a comparison and a calibration both take from a history: each close's book, and what came of the last."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskcore.engine import Engine
from riskcore.events import Close, Event, Unreadable
from riskcore.model.backtest import Judged
from riskcore.model.book import Book, Floats
from riskcore.outputs import Outcome

SUSPECT_SIGMAS = 4
_MARKETS_PART = 0.25


class Suspect(NamedTuple):
    """A fall that may be a bonus issue, a split or a dividend of which the book was not told."""

    date: dt.date
    instrument: str
    before: float
    after: float
    losses: float
    """Of the accounts that were long."""


def close_by_close(
    engine: Engine, events: Sequence[Event | Unreadable], origin: Callable[[int], str], received: float | None
) -> Iterator[Outcome]:
    """Applies the events in runs that end at a close, so that the engine can be read just after each."""
    ends = [at + 1 for at, event in enumerate(events) if type(event) is Close]
    for start, end in zip([0, *ends], [*ends, len(events)], strict=True):
        yield engine.apply(events[start:end], _from(start, origin), received)


def _from(start: int, origin: Callable[[int], str]) -> Callable[[int], str]:
    return lambda index: origin(start + index)


def without_suspects(then: Book, day: Judged, least_fall: float) -> tuple[Floats, list[Suspect]]:
    """The day's profits as if its suspects had not moved. It goes by that day and the book before it alone.

    A suspect is a stock that has fallen by more than `least_fall` and `SUSPECT_SIGMAS`, while the median of the other
    stocks that moved has fallen by under a quarter as much.
    """
    is_stock = np.array([name not in then.terms or then.terms[name].kind == "stock" for name in then.instruments], bool)
    changes = np.divide(day.moves, then.marks, out=np.zeros_like(day.moves), where=is_stock & (then.marks > 0))
    sigmas = np.sqrt(then.covariance.diagonal() / then.settings.horizon_days)
    rows = []
    for row in np.flatnonzero((changes < -least_fall) & (changes < np.expm1(-SUSPECT_SIGMAS * sigmas))).tolist():
        others = np.delete(changes, row)
        market = np.median(others[others != 0]) if others.any() else 0.0
        if market > _MARKETS_PART * changes[row] and day.worth[row].any():
            rows.append(row)
    suspects = [
        Suspect(day.date, then.instruments[row], mark, mark + move, -move * float(day.worth[row].clip(min=0).sum()))
        for row, mark, move in zip(rows, then.marks[rows].tolist(), day.moves[rows].tolist(), strict=True)
    ]
    return day.profits - day.moves[rows] @ day.worth[rows], suspects


def stacked(rows: Sequence[Floats | None], width: int) -> Floats:
    """Days x accounts. It is NaN for a day that is None, and for an account that came later."""
    filled = np.full((len(rows), width), np.nan)
    for into, row in zip(filled, rows, strict=True):
        if row is not None:
            into[: len(row)] = row
    return filled
