"""Reads Parquet files and spreadsheets as rows."""

import re
import shutil
import tempfile
from collections.abc import Iterator

import fastexcel
import polars as pl

from streams.errors import InputError
from streams.inputs.files.cells import Row, StoredNumber
from streams.inputs.files.sources import Source

CELLS_PER_SLICE = 1_000_000
_TIME_ALONE = re.compile(r"^1899-12-3[01] (?=\d\d:)")


def parquet_rows(source: Source) -> Iterator[Row]:
    # polars reads a slice at a time only from a real file, and the source may be inside an archive.
    with tempfile.NamedTemporaryFile() as copy:
        with source.open() as stream:
            shutil.copyfileobj(stream, copy)
        copy.flush()
        try:
            yield from frame_rows(pl.scan_parquet(copy.name, glob=False))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise InputError(f"{source.name}: cannot be read as Parquet: {error}") from None


def frame_rows(frame: pl.LazyFrame) -> Iterator[Row]:
    """Yields a frame's column names as line 0, and then each row that is not empty.

    Columns of nested values, bytes or durations are left out.
    """
    schema = {
        name: kind
        for name, kind in frame.collect_schema().items()
        if not (kind.is_nested() or kind in (pl.Binary, pl.Duration))
    }
    yield 0, list(schema)
    makers = [StoredNumber if kind.is_numeric() else str for kind in schema.values()]
    filled = frame.select(pl.selectors.by_name(*schema)).fill_nan(None)
    texts = filled.select(pl.all().cast(pl.String).fill_null(""))
    size = CELLS_PER_SLICE // (len(schema) + 1)
    for start in range(0, frame.select(pl.len()).collect().item(), size):
        for number, cells in enumerate(texts.slice(start, size).collect().iter_rows(), start + 1):
            if any(cells):
                yield number, [make(cell) for make, cell in zip(makers, cells, strict=True)]


def sheet_rows(source: Source, sheet: str | None) -> list[Row]:
    """Returns the rows of the worksheet named `sheet`, or else of the workbook's only table."""
    with source.open() as stream:
        content = stream.read()
    try:
        book = fastexcel.read_excel(content)
        names = [sheet] if sheet in book.sheet_names else book.sheet_names
        filled = {name: rows for name in names if name and (rows := list(_cells(book, name)))}
    except fastexcel.FastExcelError as error:
        raise InputError(f"{source.name}: cannot be read as a spreadsheet: {str(error).splitlines()[0]}") from None
    filled = {name: rows for name, rows in filled.items() if _is_table(rows)} or filled
    if len(filled) > 1:
        raise InputError(f"{source.name}: has the sheets {', '.join(map(repr, filled))}; choose one with --sheet NAME")
    return next(iter(filled.values()), [])


def _is_table(rows: list[Row]) -> bool:
    """Whether a worksheet has a row with several cells and a digit among them, which a page of notes has not."""
    return any(sum(map(bool, cells)) > 1 and re.search(r"\d", "".join(cells)) for _, cells in rows)


def _cells(book: fastexcel.ExcelReader, name: str) -> Iterator[Row]:
    """Yields the rows of one worksheet that are not blank."""
    # fastexcel gives a column one type. Read as booleans, only the cells that hold numbers are not null.
    texts, numbers, numeric = (
        book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars().iter_rows()
        for kind in ("string", "float", "boolean")
    )
    for line, readings in enumerate(zip(texts, numbers, numeric, strict=True), 1):
        cells = [_cell(*cell) for cell in zip(*readings, strict=True)]
        if "".join(cells).strip():
            yield line, cells


def _cell(text: str | None, number: float | None, numeric: bool | None) -> str:
    """Returns a cell's text, given what it reads as under each of three types.

    A number becomes a `StoredNumber`, and a time of day loses the date that the spreadsheet gave it.
    """
    if numeric is None or number is None or text in ("true", "false"):
        return _TIME_ALONE.sub("", text or "")
    # A spreadsheet shows 15 digits; the rest is the noise of binary fractions.
    return StoredNumber(int(number) if number.is_integer() else f"{number:.15g}")
