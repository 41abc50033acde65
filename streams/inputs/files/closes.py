"""Reads each day's last prices, including the zeros that a replay leaves out as missing."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from zoneinfo import ZoneInfo

from riskcore.bounds import SMALLEST
from riskcore.events import Close, Price, Unreadable
from streams.errors import InputError
from streams.inputs.files.formats.tables import open_table
from streams.inputs.files.inputs import Inputs
from streams.inputs.files.readers.reader import TableReader
from streams.inputs.files.sources import find_sources
from streams.inputs.files.spool import day_of

WORTHLESS = SMALLEST
"""The price that stands for 0. The engine cannot take 0 itself, which has no log return."""

Closes = dict[dt.date, dict[str, Decimal]]


def read_closes(inputs: Inputs, timezone: str, traded: set[str], strict: bool = False) -> Closes:
    """Returns each day's last prices by instrument, in order of date.

    `traded` are the instruments known to be traded, which help to make out a table's columns. A bad row raises
    InputError if `strict`. Otherwise it is skipped silently, since `history` reads the same files and reports it.
    """
    zone = ZoneInfo(timezone)
    reader = TableReader(inputs, zone, _silence, zero_price=WORTHLESS)
    closes: Closes = defaultdict(dict)
    for source in find_sources(inputs.instruments):
        reader.instrument_terms(open_table(source, inputs, _silence))
    reader.hold(traded)
    for source in find_sources(inputs.prices):
        for line, event in reader.prices(open_table(source, inputs, _silence)):
            if strict and isinstance(event, Unreadable):
                raise InputError(f"{source.name} line {line}: {event.detail}")
            if isinstance(event, Close):
                closes[event.date] |= event.prices
            elif isinstance(event, Price):
                closes[day_of(event, zone)][event.instrument] = event.price
    return dict(sorted(closes.items()))


def wipe_outs(closes: Closes) -> dict[str, dt.date]:
    """Returns the instruments whose price falls to 0 and stays there, each with its first such day."""
    since: dict[str, dt.date | None] = {}
    for day, prices in closes.items():
        for name, price in prices.items():
            if price != WORTHLESS:
                since[name] = None
            elif name in since:
                since[name] = since[name] or day
    return {name: day for name, day in since.items() if day}


def _silence(_: str) -> None:
    pass
