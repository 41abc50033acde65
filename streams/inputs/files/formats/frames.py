"""Reads Polars and pandas frames as rows. A row's line is its position in the frame, counted from 1."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import polars as pl

from streams.inputs.files.cells import BLOCK_ROWS, Row, StoredNumber
from streams.inputs.files.formats.binary import frame_rows
from streams.inputs.files.sources import Source


def as_source(name: str, frame: Any) -> Source | None:
    """Wraps a data frame as a source, or returns None if it is no frame.

    A pandas frame is recognised by its attributes, so that pandas need not be installed.
    """
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return Source(name, rows=partial(frame_rows, frame.lazy().collect().lazy()))
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return Source(name, rows=partial(_pandas_rows, frame))
    return None


def _pandas_rows(frame: Any) -> Iterator[Row]:
    """Yields a header row for each level of the columns, and then the rows.

    The index comes first in each row, unless it only counts the rows.
    """
    index = frame.index
    levels = [
        at for at, name in enumerate(index.names) if name is not None or index.get_level_values(at).dtype.kind != "i"
    ]
    for level in range(frame.columns.nlevels):
        yield 0, [*(str(index.names[at] or "") for at in levels), *map(str, frame.columns.get_level_values(level))]
    for start in range(0, len(frame), BLOCK_ROWS):
        part = frame.iloc[start : start + BLOCK_ROWS]
        columns = [*map(part.index.get_level_values, levels), *(part.iloc[:, at] for at in range(part.shape[1]))]
        for line, cells in enumerate(zip(*map(_cells, columns), strict=True), start + 1):
            if any(cells):
                yield line, list(cells)


def _cells(column: Any) -> list[str]:
    values = column.to_numpy() if column.dtype.kind == "f" else column  # A Python float would lengthen a short one.
    return ["" if is_missing else _cell(value) for value, is_missing in zip(values, column.isna(), strict=True)]


def _cell(value: object) -> str:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))  # One gap makes floats of a column of members' numbers.
    return str(value)
