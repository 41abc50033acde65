"""Reads tables with one row a day: a market's history, and a clearing house's losses beside its factors.

One bad row raises InputError. Left out, it would change a return or a fit, and the result would not show it.
"""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from riskcore.events import MAX_AMOUNT
from riskcore.model.book import Floats
from riskcore.studies.microsimulation.history import YEAR, Dates, MarketHistory
from streams.errors import InputError
from streams.inputs.files.cells import Row
from streams.inputs.files.closes import WORTHLESS, read_closes, wipe_outs
from streams.inputs.files.formats.tables import SAMPLE_LINES, Table, open_table
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.columns import Field, Layout, Mappings, Type, list_first
from streams.inputs.files.sources import find_sources
from streams.inputs.files.values.records import Records

MAX_RATE = 0.25
MAX_DAILY_RATIO = 2

_GAPS = ("", ".", "na", "n/a", "#n/a", "nan", "null")
_DATE = Field(Type.TIME, "date observationdate tradedate businessdate day")


def _rate(*stems: str) -> Field:
    """Returns the field of a rate, whose heading is one of `stems`, alone or followed by "percent" or "pct"."""
    return Field(Type.NUMBER, " ".join(stem + unit for stem in stems for unit in ("", "percent", "pct")))


_MARKET = Layout(
    "market",
    {
        "date": _DATE,
        "price": Field(Type.NUMBER, "price sp100 oex sp500 spx close"),
        "vix": Field(Type.NUMBER, "vix vixclose vixcls"),
        "libor": _rate("libor", "libor3m"),
        "funding_spread": _rate("fundingspread", "liborois", "liboroisspread", "ted", "tedspread"),
        "bid_ask_spread": Field(Type.NUMBER, "bidaskspread bidask"),
        "stress_index": Field(Type.NUMBER, "stressindex cfsi ofrfsi fsi"),
        "equity_stress_index": Field(Type.NUMBER, "equitystressindex"),
    },
    needs=("date", "price"),
)

_Reader = Callable[[Records, Row, str], float]


def read_market(path: Path, inputs: Inputs, note: Note) -> MarketHistory:
    """Reads an index's daily prices, with any other series in the table, such as the VIX.

    A day without a price is a holiday. Rates come out as fractions.
    """
    dates, series = _read(path, _MARKET, inputs.columns, _market_value, inputs, note)
    prices = series.pop("price")
    is_open = ~np.isnan(prices)
    if not is_open.all():
        note(f"{path}: days without a price, taken as holidays: {np.count_nonzero(~is_open):,}")
    dates = dates[is_open]
    prices = prices[is_open]
    for at in np.flatnonzero(np.abs(np.diff(np.log(prices))) > math.log(MAX_DAILY_RATIO)):
        raise InputError(
            f"{path}: the price goes from {prices[at]:g} on {dates[at]} to {prices[at + 1]:g} on {dates[at + 1]}, "
            "which is no index's daily move; correct it, or adjust for the split"
        )
    series = {name: values[is_open] for name, values in series.items()}
    return MarketHistory(dates, prices, {name: values for name, values in series.items() if np.isfinite(values).any()})


def read_losses(
    path: Path, factors: Sequence[str], inputs: Inputs, note: Note
) -> tuple[Dates, Floats, dict[str, Floats]]:
    """Returns the days, the loss on each, and the named factors as they are written, with NaN for a gap."""
    fields = {"date": _DATE, "loss": Field(Type.NUMBER, "loss losses lossamount lossday")}
    for name in fields.keys() & set(map(columns.simplified, factors)):
        raise InputError(f"--factor {name}: the {name} cannot be a factor")
    layout = Layout("losses", fields | dict.fromkeys(factors, Field(Type.NUMBER, "")), needs=(*fields, *factors))
    given = {name: name for name in factors} | dict(inputs.columns)
    dates, series = _read(path, layout, given, _loss_value, inputs, note)
    return dates, series.pop("loss"), series


def _number(records: Records, row: Row, field: str, *, is_rate: bool = False) -> float:
    """Returns a cell as a float, or NaN for a gap. A rate may be written in per cent."""
    if records.text(row, field).casefold() in _GAPS:
        return math.nan
    value = float((records.share(row, field) if is_rate else records.number(row, field)) or 0)
    if not abs(value) <= float(MAX_AMOUNT):
        raise ValueError(f"{field} {records.text(row, field)} is beyond {MAX_AMOUNT:g}")
    return value


def _market_value(records: Records, row: Row, field: str) -> float:
    is_rate = field in ("libor", "funding_spread")
    value = _number(records, row, field, is_rate=is_rate)
    if is_rate and abs(value) > MAX_RATE:
        raise ValueError(
            f"{field} {records.text(row, field)} reads as {value:.0%} a year; "
            "give a fraction, or per cent under a heading that has % or 'percent' in it"
        )
    if (field in ("price", "vix") and value <= 0) or (field == "bid_ask_spread" and value < 0):
        raise ValueError(f"{field} {value:g} is not above zero; leave the cell empty if there is no value")
    return value


def _loss_value(records: Records, row: Row, field: str) -> float:
    value = _number(records, row, field)
    if field == "loss" and not value >= 0:
        raise ValueError(f"loss {records.text(row, field)!r} must be a positive amount, or 0 on a day without one")
    return value


def _read(
    path: Path, layout: Layout, given: Mapping[str, str], value: _Reader, inputs: Inputs, note: Note
) -> tuple[Dates, dict[str, Floats]]:
    """Returns a table's dates in order, and each other field's values on those dates.

    `given` maps fields to columns, as --column does, and `value` reads one cell.
    """
    source, *others = find_sources([path])
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} files; name the one table")
    records = _records(open_table(source, inputs, note), layout, Mappings(given, [layout]), inputs, note)
    fields = [field for field in records.columns if field != "date"]

    def build(row: Row) -> list[tuple[dt.date, list[float]]]:
        if (date := records.date(row, "date")) is None:
            raise ValueError("date is empty")
        return [(date, [value(records, row, field) for field in fields])]

    days: dict[dt.date, tuple[int, list[float]]] = {}
    for line, item in records.convert_all(build):
        first, values = days.setdefault(item[0], (line, item[1]))
        if first != line and not np.array_equal(values, item[1], equal_nan=True):
            raise InputError(
                f"{source.name} line {line}: {item[0]} has other values on line {first}; give one row a day"
            )
    if not days:
        raise InputError(f"{source.name}: has no rows under its header")
    table = np.array([days[date][1] for date in sorted(days)])
    return np.array(sorted(days), dtype="datetime64[D]"), dict(zip(fields, table.T, strict=True))


def _records(table: Table, layout: Layout, mappings: Mappings, inputs: Inputs, note: Note) -> Records:
    """Finds the table's header, notes which columns were taken, and returns the rows under it."""
    if not (sample := list(islice(table.rows(), SAMPLE_LINES))):
        raise InputError(f"{table.name}: is empty")
    if not (header := columns.find_header(table.name, sample, layout, mappings)):
        raise columns.missing_columns(table.name, sample, layout, mappings)
    mappings.confirm(layout.kind, header)
    mappings.check_all_used()
    if len(set(header.columns.values())) < len(header.columns):
        raise InputError(f"{table.name}: one column is named for two fields: {header.describe()}")
    note(f"{table.name}: {layout.kind}: {header.describe()}")
    return Records(table, sample, header, layout, inputs)


def read_stocks(
    path: Path, market: MarketHistory, start: dt.date, inputs: Inputs, note: Callable[[str], None]
) -> tuple[MarketHistory, Floats]:
    """Returns the market's history up to the file's last day, and the closes on those days as days x stocks.

    A gap is filled with the last price. A stock with no price a year before `start` is left out.
    """
    closes = read_closes(replace(inputs, prices=(path,), columns={}), "UTC", set(), strict=True)
    names = sorted({name for prices in closes.values() for name in prices})
    wiped_out = wipe_outs(closes)
    table = np.array([[float(prices.get(name, 0)) for name in names] for prices in closes.values()]).reshape(
        len(closes), len(names)
    )
    days = np.array(list(closes), "datetime64[D]")
    for column, name in zip(table.T, names, strict=True):
        # A price of 0 that does not last is a gap.
        known = (column > float(WORTHLESS)) | (days == np.datetime64(wiped_out.get(name, dt.date.max)))
        latest = np.maximum.accumulate(np.where(known, np.arange(len(days)), -1))
        column[:] = np.where(latest >= 0, column[latest], np.nan)
    count = int(np.searchsorted(market.dates, days[-1], side="right")) if len(days) else 0
    file_rows = np.searchsorted(days, market.dates[:count], side="right") - 1
    prices = np.where(file_rows[:, None] >= 0, table[file_rows], np.nan)
    first = max(int(np.searchsorted(market.dates, np.datetime64(start))) - YEAR, 0)
    is_usable = np.isfinite(prices[first]) if first < count else np.zeros(len(names), bool)
    if not is_usable.any():
        raise InputError(f"{path}: no stock has prices from a year before {start} on")
    if late := [name for name, usable in zip(names, is_usable, strict=True) if not usable]:
        note(f"{path}: left out, as they have no price a year before {start}: {list_first(late)}")
    series = {name: values[:count] for name, values in market.series.items()}
    return MarketHistory(market.dates[:count], market.prices[:count], series), prices[:, is_usable]
