"""Groups contracts into families, which are margined together, and each family into months."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from riskcore.events import Instrument
from riskcore.model.book import Book, Indices


class Families(NamedTuple):
    """The families of a book: the name of each, and the rows of its instruments."""

    names: list[str]
    rows: list[list[int]]
    months: Indices
    """Each instrument's month, numbered from 0 within its family."""


def families(instruments: Sequence[str], terms: Mapping[str, Instrument], carriers: Sequence[int]) -> Families:
    """Groups instruments into families. An option goes with its underlying, and one with no `family` stands alone."""
    known = list(map(terms.get, instruments))
    named = [listing.family if listing else None for listing in known]
    for row, carrier in enumerate(carriers):
        named[carrier] = named[carrier] or named[row]
    rows: dict[str, list[int]] = {}
    for row, carrier in enumerate(carriers):
        rows.setdefault(named[carrier] or instruments[carrier], []).append(row)
    rows.pop("", None)  # Vacant rows have an empty name.
    months = np.zeros(len(instruments), np.int64)
    expiries = [listing.expiry if listing else None for listing in known]
    for members in rows.values():
        if len(members) > 1:
            months[members] = _months(members, expiries, carriers)
    return Families(list(rows), list(rows.values()), months)


def _months(rows: list[int], expiries: Sequence[dt.date | None], carriers: Sequence[int]) -> list[int]:
    """Returns the month number of each of a family's rows.

    Two stocks are no perfect hedge, nor are two futures that expire on different days of one month, so each counts as a
    month of its own.

    An option goes with its future if they expire in one month, and else with the first future of its own month.
    """
    firsts: dict[tuple[int, int], dt.date] = {}
    for date in sorted({date for row in rows if carriers[row] == row and (date := expiries[row])}):
        firsts.setdefault((date.year, date.month), date)

    def key(row: int) -> object:
        own = expiries[row]
        future = expiries[carriers[row]]
        if not (own and future):
            return row
        month = own.year, own.month
        return future if month == (future.year, future.month) else firsts.get(month, month)

    numbers: dict[object, int] = {}
    return [numbers.setdefault(key(row), len(numbers)) for row in rows]


def families_of(book: Book) -> Families:
    return families(book.instruments, book.terms, book.carriers.tolist())
