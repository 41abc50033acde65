"""Reads the cells of the rows under a header as names, numbers and times."""

import datetime as dt
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import compress
from operator import itemgetter
from typing import TypeVar

from riskcore.events import MAX_NAME_LENGTH, Unreadable
from riskcore.outputs import RejectReason, excerpt
from streams.errors import InputError
from streams.inputs.files.cells import Block, Row, StoredNumber, rows_in
from streams.inputs.files.formats.tables import Table
from streams.inputs.files.inputs import Inputs
from streams.inputs.files.schema.columns import Header, Layout, Type
from streams.inputs.files.values import spellings
from streams.inputs.files.values.conventions import Convention, Question
from streams.inputs.files.values.spellings import Moment
from streams.inputs.names import clean_name

T = TypeVar("T")

_DECIMAL = Question("a number", "--decimal", spellings.DECIMAL_MARKS, spellings.number_readings)
_DATE_ORDER = Question("a date", "--date-order", spellings.DATE_ORDERS, spellings.time_readings)
_DECIMALS_BY_DIGITS = {3: -2, 4: -2, 8: 3, 9: 3, 11: 6, 12: 6, 15: 9}
"""How many digits of a time of day are a fraction of a second, by its length. -2 means that it has no seconds."""
_SERIAL = re.compile(r"[2-7]\d{4}\.\d+")
_PER_CENT = re.compile(r"%|pct|per ?cent", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


def checked_name(field: str, text: str) -> str:
    """Returns the cleaned name, or raises ValueError if the text cannot be a name."""
    name = clean_name(text)
    if not name:
        raise ValueError(f"{field} is empty")
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"{field} is longer than {MAX_NAME_LENGTH} characters")
    if _CONTROL.search(name):
        raise ValueError(f"{field} {name!r} holds a line break or another control character")
    if _SPREADSHEET_ERROR.fullmatch(name):
        raise ValueError(f"{field} {name!r} is a spreadsheet's error, not a name")
    return name


_repeated_name = functools.lru_cache(maxsize=20_000)(checked_name)


def usable(items: Iterable[tuple[int, T]], file: str) -> Iterator[tuple[int, T]]:
    """Passes the items on, and raises InputError at the end if every one was a reject.

    Such a file has been misunderstood, and the run must not go on.
    """
    first_reject = None
    is_usable = False
    for line, item in items:
        if not isinstance(item, Unreadable):
            is_usable = True
        elif not first_reject:
            first_reject = f"{file} line {line}: {item.detail}"
        yield line, item
    if first_reject and not is_usable:
        raise InputError(f"{first_reject}; no row of the file can be used")


def _is_a_date(digits: str) -> bool:
    return bool(re.match(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4})?$", digits))


class Records:
    """The data rows of one table, whose cells are read by field.

    A method that reads a cell raises ValueError if its row must be rejected.
    """

    def __init__(
        self,
        table: Table,
        sample: Sequence[Row],
        header: Header,
        layout: Layout,
        inputs: Inputs,
        keeps: Callable[[list[str]], bool] | None = None,
    ) -> None:
        """Rows for which `keeps` is false are treated as if they were not there."""
        self.file = table.name
        self.header = header
        self.columns = header.columns
        self.kind = layout.kind
        self.is_wide = not layout.needs
        """Whether the table has a column for each instrument or currency."""
        self.is_text = table.separator is not None
        """Whether the table is delimited text. In other formats a cell may be a `StoredNumber`."""
        self.guessed_sides: Mapping[str, str] = {}
        """The meaning that `Sides` has guessed for each side code, if it had to guess."""
        self.left_out = 0
        """The number of rows that `keeps` left out. It is set once all rows have been read."""
        self._keeps = keeps
        self.is_dated = "time" in self.columns or "date" in self.columns
        self._table = table
        self.sample = [row for row in sample[header.index + 1 :] if row[1] != header.names and self._is_kept(row[1])]
        self._layout = layout
        # Some programs end the header, or each row, with a separator. Any other width means that cells have shifted.
        widths = Counter(len(cells) for _, cells in self.sample)
        usual = max(widths, key=widths.__getitem__, default=0)
        named = [place + 1 for place, name in enumerate(header.names) if name.strip()] or [usual]
        self._filled = max(
            *named, max(header.columns.values()) + 1, 0 if layout.needs else min(usual, len(header.names))
        )
        self._width = max(usual, self._filled)
        self._widths = {self._width, len(header.names)} if header.index >= 0 else {self._width}
        if table.separator is None:  # Only in delimited text can cells shift.
            self._filled = self._width
        self._numbers = Convention(
            _DECIMAL, self.file, lambda: self.cells(Type.NUMBER), inputs.decimal, self._usual_decimal_mark
        )
        self._times = Convention(_DATE_ORDER, self.file, lambda: self.cells(Type.TIME), inputs.date_order)

    def convert(
        self, build: Callable[[Row], Iterable[T]], rows: Iterable[Row] | None = None
    ) -> Iterator[tuple[int, T | Unreadable]]:
        """Yields what `build` makes of each row, or else the row's reject, with its line.

        By default it takes all rows.
        """
        for row in self._rows() if rows is None else rows:
            if misfit := self._misfit(row[1]):
                yield row[0], self.reject(row, misfit, RejectReason.MALFORMED)
                continue
            try:
                for item in build(row):
                    yield row[0], item
            except ValueError as error:
                yield row[0], self.reject(row, str(error))

    def convert_all(self, build: Callable[[Row], Iterable[T]]) -> Iterator[tuple[int, T]]:
        """Yields what `build` makes of each row, with its line. The first bad row raises InputError."""
        for line, item in self.convert(build):
            if isinstance(item, Unreadable):
                raise InputError(f"{self._table.name} line {line}: {item.detail}")
            yield line, item

    def usable(self, build: Callable[[Row], Iterable[T]]) -> Iterator[tuple[int, T | Unreadable]]:
        """Converts all rows as `convert` does, and raises InputError if there are only rejects."""
        return usable(self.convert(build), self.file)

    def reject(self, row: Row, detail: str, reason: RejectReason = RejectReason.INVALID) -> Unreadable:
        quoted = (self._table.separator or ",").join(row[1])
        return Unreadable(reason=reason, detail=excerpt(detail), input=excerpt(quoted))

    def cells(self, wanted: Type) -> Iterator[tuple[int, str, str]]:
        """Yields the line, field and text of each cell of one type whose reading depends on a convention."""
        fields = [(field, at) for field, at in self.columns.items() if self._layout.fields[field].type is wanted]
        for line, cells in self.whole_rows():
            for field, at in fields:
                if wanted is not Type.NUMBER or type(cells[at]) is not StoredNumber:
                    yield line, field, cells[at]

    def whole_rows(self) -> Iterator[Row]:
        """Yields the rows whose cells line up with the columns."""
        return (row for row in self._rows() if not self._misfit(row[1]))

    @property
    def conventions(self) -> dict[str, set[str]]:
        """The values of --decimal and --date-order that suit all that has been read so far."""
        return {_DECIMAL.flag: self._numbers.possible, _DATE_ORDER.flag: self._times.possible}

    def is_blank(self, field: str) -> bool:
        """Whether no row at all has this field."""
        return not any(self.text(row, field) for row in self.whole_rows())

    def place(self, row: Row) -> str:
        """Returns the row's file and line, for a message."""
        return f"{self.file} line {row[0]}"

    def heading(self, field: str) -> str:
        return self.header.label(self.columns[field])

    def text(self, row: Row, field: str) -> str:
        """Returns the cell without padding, or "" if the table has no such column."""
        place = self.columns.get(field)
        return "" if place is None else row[1][place].strip()

    def name(self, row: Row, field: str) -> str:
        return _repeated_name(field, self.text(row, field))

    def optional_name(self, row: Row, field: str) -> str | None:
        return self.name(row, field) if self.text(row, field) else None

    def optional_number(self, row: Row, field: str) -> Decimal | None:
        return self.number(row, field) if self.text(row, field) else None

    def share(self, row: Row, field: str) -> Decimal | None:
        """Returns a cell as a fraction, or None if it is empty.

        It may be written as 0.02, as 2%, or as 2 under a heading that says per cent.
        """
        if (text := self.text(row, field)).endswith("%"):
            return self._numbers.read(row[0], field, text.removesuffix("%")) / 100
        share = self.optional_number(row, field)
        if not (share and _PER_CENT.search(self.heading(field))):
            return share
        if share < 1 and type(row[1][self.columns[field]]) is StoredNumber:  # A spreadsheet stores 2% as 0.02.
            raise ValueError(f"{field} {share} may be {share:%} or {share}%; give fractions, under a heading without %")
        return share / 100

    def number(self, row: Row, field: str) -> Decimal:
        cell = row[1][self.columns[field]]
        if not cell.strip():
            raise ValueError(f"{field} is empty")
        if type(cell) is StoredNumber:
            return Decimal(cell)
        # Nasdaq writes its closes with a "$". In other tables it could be the only sign of a second currency.
        return self._numbers.read(row[0], field, cell.removeprefix("$") if self.kind == "prices" else cell)

    def date(self, row: Row, field: str) -> dt.date | None:
        text = self.text(row, field)
        if not text:
            return None
        moment = self._times.read(row[0], field, text)
        return moment.date() if isinstance(moment, dt.datetime) else moment

    def moment(self, row: Row) -> Moment:
        """Returns when the row happened, from its `time`, its `date`, or the two together."""
        text = self.text(row, "time")
        if timestamp := spellings.iso_time(text):
            return timestamp
        if not text:
            if not self.text(row, "date"):
                raise ValueError(f"{'time' if 'time' in self.columns else 'date'} is empty")
            return self._times.read(row[0], "date", self.text(row, "date"))
        decimals = self._decimals_of_times if text.isdecimal() else 0
        if decimals < 0:  # 930 is half past nine.
            text = f"{text:0>4}00"
            decimals = 0
        is_serial = bool(_SERIAL.fullmatch(text))  # 45425.6 is a spreadsheet's afternoon, and not 4:54:25.
        if not is_serial and (time := spellings.time_of_day(text, decimals)) is not None:
            if day := self.date(row, "date"):
                return dt.datetime.combine(day, time)
            if ":" in text:
                raise ValueError(f"time {text!r} has no date; name the date's column with --column date=NAME")
        return self._times.read(row[0], "time", text)

    def blocks(self) -> Iterator[Block]:
        """Yields the data rows in blocks, without titles, headers and the rows that `keeps` leaves out."""
        names = self.header.names
        titles = self.header.index + 1
        left_out = 0
        for lines, rows in self._table.blocks():
            lines, rows, titles = lines[titles:], rows[titles:], max(titles - len(rows), 0)
            if self._keeps or names in rows:  # Files joined end to end repeat their header.
                kept = [cells != names and self._is_kept(cells) for cells in rows]
                left_out += kept.count(False) - rows.count(names)
                lines = list(compress(lines, kept))
                rows = list(compress(rows, kept))
            yield lines, rows
        self.left_out = left_out

    def all_fit(self, rows: list[list[str]]) -> bool:
        """Whether every row has a cell for each column, and no value beyond them."""
        if set(map(len, rows)) != {self._width}:
            return False
        return not any("".join(map(itemgetter(at), rows)).strip() for at in range(self._filled, self._width))

    def _rows(self) -> Iterator[Row]:
        return rows_in(self.blocks())

    def _is_kept(self, cells: list[str]) -> bool:
        return not self._keeps or self._keeps(cells)

    @functools.cached_property
    def _decimals_of_times(self) -> int:
        """How many digits of this file's all-digit times are a fraction of a second, or -2 if they have no seconds.

        One time cannot show it: 93015000 has lost a leading zero, and 130000 may have lost three. The longest decides.
        """
        longest = 0
        for row in self.whole_rows() if "date" in self.columns else ():
            if (text := self.text(row, "time")).isdecimal() and not _is_a_date(text):
                longest = max(longest, len(text))
        return _DECIMALS_BY_DIGITS.get(longest, 0)

    def _misfit(self, cells: list[str]) -> str | None:
        """Returns why a row's cells do not line up with the columns, or None if they do."""
        if len(cells) in self._widths and not "".join(cells[self._filled :]).strip():
            return None
        if self._table.json:
            return "the line is not a JSON object"
        if len(cells) in self._widths:
            return f"the row has a value beyond the table's {self._filled} columns"
        return f"the row has {len(cells)} cells, but the table has {self._filled} columns"

    def _usual_decimal_mark(self, text: str) -> str | None:
        """Returns the decimal mark to assume for an ambiguous number, or None if none may be assumed."""
        # Where commas separate the cells, the point is the decimal mark unless the file shows otherwise.
        return "." if (self._table.separator == "," or self._table.json) and "," not in text else None
