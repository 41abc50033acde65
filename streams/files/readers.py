"""Tables of trades, prices and collateral to events."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from hashlib import blake2b
from itertools import count, islice, repeat
from typing import Literal, TypeVar

from riskcore.events import Close, Collateral, Event, Price, Trade, Unreadable
from streams.errors import InputError
from streams.files import columns, spellings
from streams.files.columns import Field, Header, Layout, Type, some
from streams.files.inputs import Inputs, Note
from streams.files.layouts import COLLATERAL, LAYOUTS, PRICES, TRADES
from streams.files.records import Records, checked_name, clean_name
from streams.files.tables import Row, Table

SAMPLE_ROWS = 1_000

T = TypeVar("T")
Numbered = Iterator[tuple[int, Event | Unreadable]]

_SIDES: dict[str, Literal["buy", "sell"]] = {
    **dict.fromkeys(("buy", "b", "bought"), "buy"),
    **dict.fromkeys(("sell", "s", "sold"), "sell"),
}
_NO_PRICE = {
    "",
    "-",
    "--",
    ".",
    "?",
    "\u2013",
    "\u2014",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#n/a n/a",
    "nan",
    "null",
    "none",
}
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+\d+")


class Reader:
    """Reads one run's tables. Trades come first: their names tell the other files' columns and misspellings."""

    def __init__(self, inputs: Inputs, note: Note) -> None:
        self.instruments: set[str] = set()
        self.members: set[str] = set()
        self._inputs = inputs
        self._note = note
        self._mappings = columns.Mappings(inputs.columns, LAYOUTS)
        self._priced: set[str] = set()
        self._funded: set[str] = set()
        self._gaps = 0
        self._said: set[str] = set()

    def trades(self, table: Table) -> Numbered:
        records = self._open(table, TRADES)
        if not records:
            return
        ids: Iterator[str | None] = repeat(None)
        if records.is_blank("id") and not records.is_blank("price"):
            self._note(f"{table.name}: has no trade ids, so a trade that is repeated counts twice")
            ids = map(f"{_fingerprint(table)}:{{}}".format, count(1))
        for line, trade in self._usable(records.convert(lambda row: [_trade(records, row, next(ids))]), table):
            if isinstance(trade, Trade):
                self.meet(trade)
            yield line, trade

    def meet(self, trade: Trade) -> None:
        self.instruments.add(trade.instrument)
        self.members.update(filter(None, (trade.buyer, trade.seller, trade.member)))

    def prices(self, table: Table) -> Numbered:
        """A price with a time of day is a `Price`; one with only a date is a `Close` of that one instrument."""
        sample = self._sample(table)
        if not sample:
            return
        if header := columns.find_header(table.name, sample, PRICES, self._mappings):
            records, instruments = self._records(table, sample, header, PRICES), None
        else:
            records, instruments = self._wide_records(table, sample)
        # Spreadsheets and data frames write a date as its midnight. Among other times, midnight is a time.
        timed = any(_has_time_of_day(text) for _, _, text in records.cells(Type.TIME))

        def build(row: Row) -> Iterator[Price | Close | Unreadable]:
            moment = records.moment(row)
            for field, instrument in (instruments or {"price": records.name(row, "instrument")}).items():
                try:
                    if price := self._price(records, row, field):
                        yield _quote(moment, timed, instrument, price)
                        self._priced.add(instrument)
                except ValueError as error:
                    yield records.reject(row, str(error))

        yield from self._usable(records.convert(build), table)

    def collateral(self, table: Table, opening: dt.date) -> Numbered:
        """Balances in a table with no dates hold from the start of `opening`."""
        records = self._open(table, COLLATERAL)
        if not records:
            return
        dated = "time" in records.columns or "date" in records.columns
        if not dated:
            self._note(f"{table.name}: has no dates, so its balances hold from the start")
        undated: set[tuple[str, str | None]] = set()

        def build(row: Row) -> Iterator[Collateral]:
            balance = Collateral(
                time=_as_time(records.moment(row) if dated else opening),
                member=records.name(row, "member"),
                amount=records.number(row, "amount"),
                asset=records.name(row, "asset") if records.text(row, "asset") else None,
            )
            if not dated:
                if (balance.member, balance.asset) in undated:
                    raise InputError(
                        f"{table.name} line {row[0]}: a second balance for {balance.member!r}, and no date to order "
                        "them by; name its column with --column collateral.date=NAME"
                    )
                undated.add((balance.member, balance.asset))
            self._funded.add(balance.member)
            yield balance

        yield from self._usable(records.convert(build), table)

    def finish(self) -> None:
        """Says what only shows across files."""
        self._mappings.check_all_used()
        if self._inputs.prices and not (self._priced & self.instruments if self.instruments else self._priced):
            traded = f" for any traded instrument ({some(sorted(self.instruments))})" if self.instruments else ""
            raise InputError(f"{self._inputs.prices[0]}: holds no price{traded}")
        if self._gaps:
            self._note(f"prices that are blank, zero or marked as missing, and so left out: {self._gaps:,}")
        if self._inputs.prices and (unpriced := sorted(self.instruments - self._priced)):
            self._note(f"traded, but not in the prices, so marked at their trades: {some(unpriced)}")
        if self._inputs.collateral and (unfunded := sorted(self.members - self._funded)):
            self._note(f"trading, but with no collateral: {some(unfunded)}")
        everyone = {"members": self.members | self._funded, "instruments": self.instruments | self._priced}
        for kind, names in everyone.items():
            if alike := _lookalikes(names):
                self._note(f"these {kind} look alike, but count as different: {some(alike)}")

    def _price(self, records: Records, row: Row, field: str) -> Decimal | None:
        price = None if records.text(row, field).lower() in _NO_PRICE else records.number(row, field)
        self._gaps += not price
        return price

    def _sample(self, table: Table) -> list[Row]:
        sample = list(islice(table.rows(), SAMPLE_ROWS))
        if not sample:
            self._note(f"{table.name}: is empty")
        return sample

    def _open(self, table: Table, layout: Layout) -> Records | None:
        sample = self._sample(table)
        if not sample:
            return None
        header = columns.find_header(table.name, sample, layout, self._mappings)
        if not header:
            raise columns.missing_columns(table.name, sample, layout, self._mappings)
        return self._records(table, sample, header, layout)

    def _records(self, table: Table, sample: Sequence[Row], header: Header, layout: Layout, taken: str = "") -> Records:
        self._mappings.confirm(layout.kind, header)
        if len(sample) == header.index + 1:
            self._note(f"{table.name}: is empty but for its header")
        # A folder of files with the same columns gets one note.
        if (choice := f"{layout.kind}: {taken or header.describe()}") not in self._said:
            self._said.add(choice)
            self._note(f"{table.name}: {choice}")
        return Records(table, sample, header, layout, self._inputs)

    def _wide_records(self, table: Table, sample: Sequence[Row]) -> tuple[Records, dict[str, str]]:
        """A table with one column an instrument, and the instrument of each such field."""
        width = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
        for index, (line, names) in enumerate(sample[: columns.MAX_TITLE_ROWS]):
            matches = columns.match_columns(PRICES, self._mappings, names, sample[index + 1 :])
            named = self._instrument_columns(names)
            when = {field: matches[field][0] for field in ("date", "time") if field in matches}
            # DAY and TS are tickers too. A time column of prices would read as nonsense.
            when = {field: at for field, at in when.items() if _holds_times(at, sample[index + 1 :])} or (
                {"date": 0} if _holds_times(0, sample[index + 1 :]) and not spellings.time_readings(names[0]) else {}
            )
            named = {at: name for at, name in named.items() if at not in when.values()}
            known = self.instruments & set(named.values()) if self.instruments else len(names) >= width and named
            if not (when and known):
                continue
            for name, times in Counter(named.values()).items():
                if times > 1:
                    raise InputError(f"{table.name} line {line}: {times} columns are named {name!r}; keep one")
            fields = {f"price of {name}": at for at, name in named.items()}
            layout = Layout("prices", {**PRICES.fields, **dict.fromkeys(fields, Field(Type.NUMBER, ""))}, ())
            taken = [f"{field} = {names[at].strip() or f'column {at + 1}'}" for field, at in when.items()]
            taken.append(f"one column each for {some(list(named.values()))}")
            records = self._records(table, sample, Header(index, names, when | fields), layout, ", ".join(taken))
            return records, dict(zip(fields, named.values(), strict=True))
        hint = ", and no header names a traded instrument beside a date"
        raise columns.missing_columns(table.name, sample, PRICES, self._mappings, hint)

    def _instrument_columns(self, names: list[str]) -> dict[int, str]:
        """Headers come in any case, so `aaa` is the traded `AAA`, unless that has a column of its own."""
        cleaned = {at: clean_name(name) for at, name in enumerate(names) if clean_name(name)}
        traded = {name.casefold(): name for name in sorted(self.instruments - set(cleaned.values()))}
        return {
            at: name if name in self.instruments else traded.get(name.casefold(), name) for at, name in cleaned.items()
        }

    def _usable(self, items: Iterator[tuple[int, T]], table: Table) -> Iterator[tuple[int, T]]:
        """The items. If every one is a reject, the file has been misunderstood, and the run must not go on."""
        first_reject, usable = None, False
        for line, item in items:
            if not isinstance(item, Unreadable):
                usable = True
            elif not first_reject:
                first_reject = f"{table.name} line {line}: {item.detail}"
            yield line, item
        if first_reject and not usable:
            raise InputError(f"{first_reject}; no row of the file can be used")


def _trade(records: Records, row: Row, made_up: str | None) -> Trade:
    identity = made_up or checked_name("id", records.text(row, "id"))
    if _ROUNDED_ID.fullmatch(identity):
        raise ValueError(f"id {identity!r} has been rounded by a spreadsheet, so it no longer tells trades apart")
    buyer = seller = member = side = None
    if "side" in records.columns and records.text(row, "member") and not records.text(row, "buyer"):
        member, side = records.name(row, "member"), _SIDES.get(records.text(row, "side").lower())
        if not side:
            raise ValueError(f"side {records.text(row, 'side')!r} is neither buy nor sell")
    elif "buyer" in records.columns:
        buyer, seller = records.name(row, "buyer"), records.name(row, "seller")
    else:
        raise ValueError("member is empty")
    return Trade(
        id=identity,
        time=_as_time(records.moment(row)),
        instrument=records.name(row, "instrument"),
        quantity=records.number(row, "quantity"),
        price=records.number(row, "price"),
        buyer=buyer,
        seller=seller,
        member=member,
        side=side,
        trade_date=records.date(row, "date") if "time" in records.columns else None,
        settlement_date=records.date(row, "settlement_date"),
    )


def _quote(moment: spellings.Moment, timed: bool, instrument: str, price: Decimal) -> Price | Close:
    instrument = checked_name("instrument", instrument)
    if not isinstance(moment, dt.datetime):
        return Close(date=moment, prices={instrument: price})
    if timed:
        return Price(time=moment, instrument=instrument, price=price)
    return Close(date=moment.date(), prices={instrument: price})


def _as_time(moment: spellings.Moment) -> dt.datetime:
    return moment if isinstance(moment, dt.datetime) else dt.datetime.combine(moment, dt.time())


def _has_time_of_day(text: str) -> bool:
    moment = next(iter(spellings.time_readings(text).values()), None)
    time = _as_time(moment).time() if moment else spellings.time_of_day(text)
    return time is not None and time.replace(tzinfo=None) != dt.time()


def _holds_times(place: int, body: Sequence[Row]) -> bool:
    cells = [cells[place] for _, cells in body[:20] if place < len(cells)]
    return not body or any(spellings.time_readings(cell) or ":" in cell for cell in cells)


def _fingerprint(table: Table) -> str:
    """Stands in for ids. It follows the content, so that a copy of the file gives duplicates and not new trades."""
    digest = blake2b(digest_size=6)
    for _, cells in table.rows():
        digest.update("\0".join([*cells, ""]).encode())
    return digest.hexdigest()


def _lookalikes(names: set[str]) -> list[str]:
    groups = defaultdict(list)
    for name in sorted(names):
        groups[columns.simplified(re.sub(r"\.0+$", "", name)).lstrip("0")].append(repr(name))
    return [" and ".join(group) for group in groups.values() if len(group) > 1]
