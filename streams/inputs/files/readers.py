"""A run's files to events, each kind of file by its method."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from decimal import Decimal
from hashlib import blake2b
from itertools import count, islice, repeat
from typing import TypeVar
from zoneinfo import ZoneInfo

from riskcore.events import (
    Close,
    Collateral,
    Event,
    Fx,
    Instrument,
    Position,
    Price,
    Trade,
    Unreadable,
    check_price,
    check_rate,
)
from streams.errors import InputError
from streams.inputs.files import columns, rows, spellings
from streams.inputs.files.cells import Row
from streams.inputs.files.columns import Header, Layout, Type, some
from streams.inputs.files.corrections import Corrections
from streams.inputs.files.dividends import Dividends
from streams.inputs.files.fix_log import read_fix_log
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.layouts import COLLATERAL, DIVIDENDS, INSTRUMENTS, LAYOUTS, POSITIONS, PRICES, RATES, TRADES
from streams.inputs.files.records import Records, checked_name
from streams.inputs.files.sources import Source
from streams.inputs.files.tables import Table
from streams.inputs.files.terms import Terms
from streams.inputs.files.wide import find_wide_header

SAMPLE_ROWS = 1_000

T = TypeVar("T")
Numbered = Iterator[tuple[int, Event | Unreadable]]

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


class Reader:
    """Reads one run's tables. Trades come first: their names tell the other files' columns and misspellings."""

    def __init__(self, inputs: Inputs, zone: ZoneInfo, note: Note, zero_price: Decimal | None = None) -> None:
        """A price of 0 is read as `zero_price`. By default it is a gap."""
        self.instruments: set[str] = set()
        self.members: set[str] = set()
        self.rated: set[str] = set()
        self.terms = Terms(inputs.currency, note)
        self.corrections = Corrections(inputs.statuses, zone, note)
        self._inputs = inputs
        self._note = note
        self._zero_price = zero_price
        self._mappings = columns.Mappings(inputs.columns, LAYOUTS)
        self._priced: set[str] = set()
        self._funded: set[str] = set()
        self._futures: dict[str, Instrument] = {}
        self._dividends = Dividends(self._meet_currency, note)
        self._gaps = 0
        self._said: set[str] = set()

    def trades(self, table: Table) -> Numbered:
        """Rows that cancel or amend are kept back, in `corrections`."""
        records = self._open(table, TRADES)
        if not records:
            return
        ids: Iterator[str | None] = repeat(None)
        if records.is_blank("id") and not records.is_blank("price"):
            self._note(f"{table.name}: has no trade ids, so a trade that is repeated counts twice")
            ids = map(f"{_fingerprint(table)}:{{}}".format, count(1))

        def build(row: Row) -> Iterator[Trade | None]:
            trade = self.corrections.sift(records, row, next(ids))
            self._meet_currency(records, row)
            yield trade

        for line, trade in self._usable(records.convert(build), table.name):
            if trade:
                self.meet(trade)
                yield line, trade

    def fix_log(self, source: Source) -> Numbered:
        events = read_fix_log(source, self._inputs.fix, self._note, self.terms.priced_in)
        for line, event in self._usable(events, source.name):
            self.meet(event)
            yield line, event

    def meet(self, event: Event | Unreadable) -> None:
        """Learns the names in an event."""
        if isinstance(event, Trade):
            self.instruments.add(event.instrument)
            self.members.update(filter(None, (event.buyer, event.seller, event.member)))
        elif isinstance(event, Position):
            self.instruments.add(event.instrument)
            self.members.add(event.member)
        elif isinstance(event, Collateral):
            self._funded.add(event.member)
        elif isinstance(event, Fx):
            self.rated.add(event.currency)
        elif isinstance(event, Close):
            self.rated.update(event.rates)
        elif isinstance(event, Instrument) and event.kind == "future":
            self._futures[event.instrument] = event

    def instrument_terms(self, table: Table) -> None:
        """One bad row stops the run: without its terms, a future would be margined as a stock."""
        records = self._open(table, INSTRUMENTS)
        for line, terms in records.convert(lambda row: [rows.instrument(records, row)]) if records else ():
            if not isinstance(terms, Instrument):
                raise InputError(f"{table.name} line {line}: {terms.detail}")
            self.terms.define(terms, table.name, line)
            self.meet(terms)

    def dividends(self, table: Table) -> Numbered:
        """Prices must come first."""
        if records := self._open(table, DIVIDENDS):
            yield from self._dividends.read(records, self.instruments | self._priced)

    def positions(self, table: Table, opening: dt.date) -> Numbered:
        """Positions in a table with no dates are taken at the start of `opening`."""
        records = self._open(table, POSITIONS)
        if not records:
            return

        def build(row: Row) -> Iterator[Position]:
            if position := rows.position(records, row, opening):
                self._meet_currency(records, row)
                self.meet(position)
                yield position

        yield from self._usable(records.convert(build), table.name)

    def prices(self, table: Table) -> Numbered:
        """A price with a time of day is a `Price`; one with only a date is a `Close` of that one instrument."""

        def quote(moment: spellings.Moment, name: str, price: Decimal) -> Price | Close:
            check_price(f"the price of {name}:", price)
            if price < 0 and name not in self._futures:
                raise ValueError(f"the price of {name} is {price}; if it is a future, give its terms in --instruments")
            event = (
                Price(time=moment, instrument=name, price=price)
                if isinstance(moment, dt.datetime)
                else Close(date=moment, prices={name: price})
            )
            self._priced.add(name)
            return event

        return self._quotes(table, PRICES, self.instruments, self._as_traded, quote)

    def rates(self, table: Table) -> Numbered:
        """A rate with a time of day is an `Fx`; one with only a date is a `Close` of that one currency."""

        def quote(moment: spellings.Moment, name: str, rate: Decimal) -> Fx | Close:
            name = rows.currency_code(name)
            check_rate(f"the rate of {name}:", rate)
            if name == self._inputs.currency and rate != 1:
                raise InputError(f"{table.name}: {name} is the book's currency, but its rate on {moment} is {rate}")
            event = (
                Fx(time=moment, currency=name, rate=rate)
                if isinstance(moment, dt.datetime)
                else Close(date=moment, rates={name: rate})
            )
            if name not in self.rated and name in self.terms.currencies:
                # Many published tables are the other way up, and only the user can tell.
                self._note(f"{table.name}: on {moment}, 1 {name} is worth {rate} {self._inputs.currency or ''}".strip())
            self.meet(event)
            return event

        foreign = self.terms.currencies.keys() - {self._inputs.currency or ""}
        return self._quotes(table, RATES, foreign, lambda names: list(map(rows.currency_code, names)), quote)

    def collateral(self, table: Table, opening: dt.date) -> Numbered:
        """Balances in a table with no dates hold from `opening`, which is a time or the start of a day."""
        records = self._open(table, COLLATERAL)
        if not records:
            return
        if not records.is_dated:
            start = f"the book's time, {opening.isoformat()}" if isinstance(opening, dt.datetime) else "the start"
            self._note(f"{table.name}: has no dates, so its balances hold from {start}")
        undated: set[tuple[str, str | None]] = set()
        is_chosen = self._mappings.find("collateral", "amount", [records.heading("amount")]) is not None
        holds_values = "value" in records.heading("amount").lower() and not is_chosen

        def build(row: Row) -> Iterator[Collateral]:
            balance, currency = rows.collateral(records, row, opening), rows.currency(records, row)
            if currency and balance.asset == currency:
                self.terms.currencies.setdefault(currency, records.place(row))
            elif balance.asset and holds_values:
                raise InputError(
                    f"{records.place(row)}: a balance counts units of {balance.asset}, not their value; name the "
                    "column of units with --column collateral.amount=NAME"
                )
            elif balance.asset and currency:
                self.terms.priced_in(balance.asset, currency, records.place(row))
            if not records.is_dated:
                if (balance.member, balance.asset) in undated:
                    raise InputError(
                        f"{records.place(row)}: a second balance for {balance.member!r}, and no date to order "
                        "them by; name its column with --column collateral.date=NAME"
                    )
                undated.add((balance.member, balance.asset))
            self.meet(balance)
            yield balance

        yield from self._usable(records.convert(build), table.name)

    def finish(self) -> None:
        """Says what only shows across files."""
        self._mappings.check_all_used()
        if self._inputs.prices and not (self._priced & self.instruments if self.instruments else self._priced):
            traded = f" for any traded instrument ({some(sorted(self.instruments))})" if self.instruments else ""
            raise InputError(f"{self._inputs.prices[0]}: holds no price{traded}")
        if self._inputs.rates and not self.rated:
            raise InputError(f"{self._inputs.rates[0]}: holds no rate")
        if self._gaps:
            self._note(f"prices or rates that are blank, zero or marked as missing, and so left out: {self._gaps:,}")
        if self._inputs.prices and (unpriced := sorted(self.instruments - self._priced)):
            self._note(f"traded, but not in the prices, so marked at their trades: {some(unpriced)}")
        if self._inputs.collateral and (unfunded := sorted(self.members - self._funded)):
            self._note(f"trading, but with no collateral: {some(unfunded)}")
        everyone = {"members": self.members | self._funded, "instruments": self.instruments | self._priced}
        for kind, names in everyone.items():
            if alike := _lookalikes(names):
                self._note(f"these {kind} look alike, but count as different: {some(alike)}")

    def _meet_currency(self, records: Records, row: Row) -> None:
        if "currency" in records.columns and (currency := rows.currency(records, row)):
            self.terms.priced_in(records.name(row, "instrument"), currency, records.place(row))

    def _quotes(
        self,
        table: Table,
        layout: Layout,
        known: Collection[str],
        spell: Callable[[list[str]], list[str]],
        quote: Callable[[spellings.Moment, str, Decimal], Event],
    ) -> Numbered:
        """Prices or rates, one a row or one a cell."""
        sample, (_, subject, value) = self._sample(table), layout.needs
        if not sample:
            return
        if header := columns.find_header(table.name, sample, layout, self._mappings):
            records, names = self._records(table, sample, header, layout), None
        elif wide := find_wide_header(table.name, sample, layout, self._mappings, known, spell):
            records, names = self._records(table, sample, wide.header, wide.layout, wide.description), wide.names
        else:
            hint = f", and no header names a traded {subject} beside a date"
            raise columns.missing_columns(table.name, sample, layout, self._mappings, hint)
        # Spreadsheets and data frames write a date as its midnight. Among other times, midnight is a time.
        timed = any(_has_time_of_day(text) for _, _, text in records.cells(Type.TIME))

        def build(row: Row) -> Iterator[Event | Unreadable]:
            moment = records.moment(row)
            if isinstance(moment, dt.datetime) and not timed:
                moment = moment.date()
            if layout is PRICES:
                self._meet_currency(records, row)
            for field, name in (names or {value: records.name(row, subject)}).items():
                try:
                    if (price := self._price(records, row, field, name)) is not None:
                        yield quote(moment, checked_name(subject, name), price)
                except ValueError as error:
                    yield records.reject(row, str(error))

        yield from self._usable(records.convert(build), table.name)

    def _price(self, records: Records, row: Row, field: str, name: str) -> Decimal | None:
        price = None if records.text(row, field).lower() in _NO_PRICE else records.number(row, field)
        if name in self._futures and self._futures[name].changes == "absolute" and price == 0:
            return price
        self._gaps += not price
        return self._zero_price if price == 0 else price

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

    def _as_traded(self, names: list[str]) -> list[str]:
        """Headers come in any case, so `aaa` is the traded `AAA`, unless that has a column of its own."""
        traded = {name.casefold(): name for name in sorted(self.instruments - set(names))}
        return [name if name in self.instruments else traded.get(name.casefold(), name) for name in names]

    def _usable(self, items: Iterator[tuple[int, T]], file: str) -> Iterator[tuple[int, T]]:
        """The items. If every one is a reject, the file has been misunderstood, and the run must not go on."""
        first_reject, usable = None, False
        for line, item in items:
            if not isinstance(item, Unreadable):
                usable = True
            elif not first_reject:
                first_reject = f"{file} line {line}: {item.detail}"
            yield line, item
        if first_reject and not usable:
            raise InputError(f"{first_reject}; no row of the file can be used")


def _has_time_of_day(text: str) -> bool:
    moment = next(iter(spellings.time_readings(text).values()), None)
    time = rows.as_time(moment).time() if moment else spellings.time_of_day(text)
    return time is not None and time.replace(tzinfo=None) != dt.time()


def _fingerprint(table: Table) -> str:
    """Stands in for ids. It follows the content, so that a copy of the file gives duplicates and not new trades."""
    digest = blake2b(digest_size=6)
    for _, cells in table.rows():
        digest.update("\0".join([*cells, ""]).encode())
    return digest.hexdigest()


def _lookalikes(names: set[str]) -> list[str]:
    groups = defaultdict(list)
    for name in sorted(names):
        groups[columns.likeness(name)].append(repr(name))
    return [" and ".join(group) for group in groups.values() if len(group) > 1]
