"""Reads ordinary rows of trades a column at a time, as a fast path.

Most cells repeat. So each distinct one is read once, by the functions that read a single row, and no `Trade` is made
until the spool gives it back. A row in which anything fails is left to `rows.trade`, which says why.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import compress, count, repeat
from operator import is_, itemgetter
from typing import Any

import msgspec

from riskcore.bounds import FIRST_YEAR, LAST_YEAR, check_price, check_quantity, check_year
from riskcore.events import MAX_NAME_LENGTH
from streams.inputs.files.cells import Block, Row
from streams.inputs.files.readers import corrections, rows
from streams.inputs.files.readers.holdings import ABOUT_THE_INSTRUMENT, HoldingsReader
from streams.inputs.files.spool import Encoded
from streams.inputs.files.values import spellings

_REMEMBERED_VALUES = 20_000
_FAILED = object()
_PLAIN_IDS = re.compile(r"[0-9A-Za-z_.:/ -]*")
_encode_lines = msgspec.json.Encoder().encode_lines


class _Unchecked(msgspec.Struct, omit_defaults=True, gc=False, tag_field="type", tag="trade"):
    """A struct that encodes to the same JSON as a `Trade`, but runs none of its checks."""

    id: str
    time: dt.datetime
    instrument: str
    price: str
    trade_date: dt.date | None = None
    settlement_date: dt.date | None = None
    quantity: str = ""
    side: str | None = None
    member: str | None = None
    account: str | None = None
    buyer: str | None = None
    seller: str | None = None
    buyer_account: str | None = None
    seller_account: str | None = None


class _DerivedColumn:
    """A value that `read` computes from some fields of each row, cached by the cells of those fields."""

    def __init__(self, table: HoldingsReader, fields: Sequence[str], read: Callable[[Row], Any]) -> None:
        indexes = [table.records.columns[field] for field in fields if field in table.records.columns]
        self._key: Callable[[list[str]], object] | None = itemgetter(*indexes) if indexes else None
        if indexes and not table.records.is_text:
            self._key = lambda cells: tuple((type(cells[at]), cells[at]) for at in indexes)
        self._read = read
        self.known = dict[object, Any]()

    def of(self, block: Block, failed: set[int]) -> Sequence[Any]:
        """Returns the value for each row of the block, and adds the indexes of rows that fail to `failed`.

        A row that has failed already is not read, since that might stop the run.
        """
        if not self._key:
            return [None] * len(block[1])
        if len(self.known) > _REMEMBERED_VALUES:
            self.known.clear()
        known = self.known
        keys = list(map(self._key, block[1]))
        with suppress(KeyError):
            return list(map(known.__getitem__, keys))
        values = list(map(known.get, keys, repeat(_FAILED)))
        for at in list(compress(count(), map(is_, values, repeat(_FAILED)))):
            if keys[at] not in known and at not in failed:
                try:
                    known[keys[at]] = self._read((block[0][at], block[1][at]))
                except ValueError:
                    failed.add(at)
            values[at] = known.get(keys[at])
        return values


class Bulk:
    """Reads the ordinary trades of one table in blocks.

    The table must have either buyers and sellers or else members. Otherwise every row is left to the caller.
    """

    def __init__(
        self, table: HoldingsReader, sifter: corrections.Corrections, members: set[str], instruments: set[str]
    ) -> None:
        """The names in the trades that it reads are added to `members` and `instruments`."""
        self._table = table
        self._sifter = sifter
        self._members = members
        self._instruments = instruments
        records = self._records = table.records
        present = records.columns.keys()
        self._is_one_sided = not present & {"buyer", "seller", "buyer_account", "seller_account"}
        self._is_supported = self._is_one_sided or (
            {"buyer", "seller"} <= present and not present & {"member", "account"}
        )

        def column(read: Callable[[Row], Any], *fields: str) -> _DerivedColumn:
            return _DerivedColumn(table, fields, read)

        def per_field(read: Callable[[Row, str], Any], *fields: str) -> list[_DerivedColumn]:
            return [column(lambda row, field=field: read(row, field), field) for field in fields]  # type: ignore[misc]

        self._ordinary = column(self._check_ordinary, *corrections.FIELDS)
        self._times = column(lambda row: _in_range(rows.as_time(records.moment(row))), "time", "date")
        self._columns = [
            column(table.instrument, *ABOUT_THE_INSTRUMENT),
            column(self._price, "price"),
            column(lambda row: _in_range(rows.trade_date(records, row)), *(["date"] if "time" in present else [])),
            column(lambda row: _in_range(records.date(row, "settlement_date")), "settlement_date"),
            column(self._quantity, "quantity"),
            column(self._side, *(["quantity", "side"] if self._is_one_sided else [])),
            *per_field(records.name, "member"),
            *per_field(lambda row, field: rows.account(records, row, field), "account"),
            *per_field(records.name, "buyer", "seller"),
            *per_field(lambda row, field: rows.account(records, row, field), "buyer_account", "seller_account"),
        ]

    def read(self, block: Block, made_up_ids: list[str] | None) -> Iterator[Encoded | int]:
        """Yields, in order, each stretch of ordinary trades and the index of every row that must be read singly."""
        size = len(block[1])
        failed = set[int]()
        if self._is_supported and not self._sifter.renames_trades:
            self._ordinary.of(block, failed)
        else:
            failed.update(range(size))
        if len(failed) > size // 2:
            yield from range(size)
            return
        ids = made_up_ids or self._ids(block, failed)
        columns = [ids, self._read_times(block, failed), *(column.of(block, failed) for column in self._columns)]
        at = 0
        for end in (*sorted(failed), size):
            if self._sifter.renames_trades:
                yield from range(at, size)
                return
            if at < end:
                yield self._encoded(block[0][at:end], [column[at:end] for column in columns] if failed else columns)
            yield from range(end, at := min(end + 1, size))

    def _encoded(self, lines: Sequence[int], columns: list[Sequence[Any]]) -> Encoded:
        """Encodes a stretch of trades, whose `columns` are in the order of the fields of `_Unchecked`."""
        _, times, instruments, _, dates, _, _, _, members, _, buyers, sellers, _, _ = columns
        self._instruments.update(instruments)
        self._members.update(*([members] if self._is_one_sided else [buyers, sellers]))
        return Encoded(lines, times, dates, _encode_lines(map(_Unchecked, *columns)))

    def _ids(self, block: Block, failed: set[int]) -> Sequence[str]:
        """Returns each row's trade id, and adds the rows that have no valid one to `failed`."""
        if "id" in self._records.columns:
            ids = list(map(str.strip, map(itemgetter(self._records.columns["id"]), block[1])))
            if all(ids) and max(map(len, ids)) <= MAX_NAME_LENGTH and _PLAIN_IDS.fullmatch("".join(ids)):
                return ids
            return _DerivedColumn(self._table, ["id"], lambda row: rows.trade_id(self._records, row)).of(block, failed)
        failed.update(range(len(block[1])))
        return [""] * len(block[1])

    def _read_times(self, block: Block, failed: set[int]) -> Sequence[dt.datetime]:
        if "time" in self._records.columns:
            times = spellings.iso_times(list(map(itemgetter(self._records.columns["time"]), block[1])))
            if times and all(FIRST_YEAR <= year <= LAST_YEAR for year in {time.year for time in times}):
                return times
        return self._times.of(block, failed)

    def _check_ordinary(self, row: Row) -> None:
        if not self._sifter.is_ordinary(self._records, row):
            raise ValueError

    def _price(self, row: Row) -> str:
        check_price("price", price := self._records.number(row, "price"))
        return str(price)

    def _quantity(self, row: Row) -> str:
        quantity = self._records.number(row, "quantity")
        check_quantity(quantity := quantity.copy_abs() if self._is_one_sided else quantity)
        return str(quantity)

    def _side(self, row: Row) -> str:
        return self._table.sides.of_trade(row, self._records.number(row, "quantity"))


def _in_range(when: Any) -> Any:
    """Returns the date or time, or raises ValueError if its year is out of range."""
    check_year("date", when)
    return when
