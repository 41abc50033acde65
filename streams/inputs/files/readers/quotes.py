"""Tables of prices and of exchange rates: one a row, one a cell, or one instrument a file."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, cached_property, lru_cache
from itertools import islice

from riskcore.bounds import check_price, check_rate
from riskcore.events import MAX_PRICES_PER_EVENT, Close, Event, Fx, Instrument, Price, Unreadable
from streams.errors import InputError
from streams.inputs.contracts import ContractDescription
from streams.inputs.files.cells import Row
from streams.inputs.files.formats.tables import Table, open_table
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.readers import rows, wide
from streams.inputs.files.readers.holdings import TERMS
from streams.inputs.files.readers.listings import Listings
from streams.inputs.files.readers.opener import SAMPLE_ROWS, TableOpener
from streams.inputs.files.readers.terms import Terms
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.columns import Header, Layout, Type, some
from streams.inputs.files.schema.layouts import PRICES, RATES
from streams.inputs.files.sources import find_sources
from streams.inputs.files.values import currencies, spellings
from streams.inputs.files.values.records import Records, checked_name
from streams.inputs.files.values.spellings import Moment

Numbered = Iterator[tuple[int, Event | Unreadable]]
Quote = tuple[str, Decimal] | None

_CLOSES = ("close", "closeprice", "closingprice", "clspric")
_GAP = re.compile(r"|--?|[.?\u2013\u2014]|n/?a|n\.a\.|#n/a( n/a)?|nan|null|none", re.IGNORECASE)


class Quotes:
    def __init__(
        self,
        inputs: Inputs,
        opener: TableOpener,
        terms: Terms,
        listings: Listings,
        note: Note,
        zero_price: Decimal | None,
    ) -> None:
        """A price of 0 is read as `zero_price`, or else is a gap."""
        self.priced: set[str] = set()
        self.rated: set[str] = set()
        self._inputs, self._opener, self._terms, self._listings, self._note = inputs, opener, terms, listings, note
        self._zero_price, self._gaps, self._strangers = zero_price, 0, 0
        self._by_name = False
        """Whether a file's name was taken for its instrument."""
        self._ordinary: set[str] = set()
        """The symbols that have had a row with no series."""

    def prices(self, table: Table, held: Collection[str], futures: Mapping[str, Instrument]) -> Numbered:
        if not (sample := self._opener.sample(table)):
            return
        records, names = self._open_prices(table, sample, held)
        named = self._namer(records, names, held)

        def quote(row: Row, moment: Moment, field: str) -> Quote:
            if not (name := named(row, field)):
                self._strangers += 1
                return None
            if "currency" in records.columns and (currency := rows.currency(records, row)):
                self._terms.priced_in(name, currency, records.place(row))
            takes_zero = name in futures and futures[name].changes == "absolute"
            if not takes_zero and "fallback" in records.columns and not re.search("[1-9]", records.text(row, field)):
                field = "fallback"
            if (price := self._value(records, row, field, Decimal(0) if takes_zero else self._zero_price)) is None:
                return None
            check_price(f"the price of {name}:", price)
            if price < 0 and name not in futures:
                raise ValueError(f"the price of {name} is {price}; if it is a future, give its terms in --instruments")
            self.priced.add(name)
            return name, price

        yield from _each_cell(records, list(names or ["price"]), quote)

    def rates(self, table: Table) -> Numbered:
        if not (sample := self._opener.sample(table)):
            return
        book, inverted = self._inputs.currency, self._inputs.invert_rates
        foreign = self._terms.currencies.keys() - {book or ""}
        headings = {cell.strip() for _, cells in sample[: columns.MAX_TITLE_ROWS] for cell in cells}
        known = foreign | {each.upper() for each in headings if currencies.split_pair(each, book)[0] in foreign}
        records, names = self._open(table, sample, RATES, known, lambda names: list(map(currencies.code, names)))

        def quote(row: Row, moment: Moment, field: str) -> Quote:
            name, turns = currencies.split_pair(
                checked_name("currency", names.get(field) or records.text(row, "currency")), book
            )
            if per := records.optional_name(row, "per"):
                if currencies.code(per) != book:
                    raise InputError(f"{records.place(row)}: the rate is for one {per}, which is not --currency")
                turns = True
            elif turns is None and re.search(
                rf"(?i)\bper[ _]?(1 ?)?{re.escape(book or '?')}\b", records.heading(field)
            ):
                turns = True
            if (rate := self._value(records, row, field, None)) is None:
                return None
            check_rate(f"the rate of {name}:", rate)
            if name == book and rate != 1:
                raise InputError(f"{table.name}: {name} is the book's currency, but its rate on {moment} is {rate}")
            if turns is None and name not in self.rated:
                currencies.check_way_up(records.place(row), name, rate, book, inverted)
            if inverted if turns is None else turns:
                rate = currencies.inverse(rate)
            if name not in self.rated and (name in foreign or not (foreign or self.rated)):
                is_said = turns is not None or inverted is not None
                doubt = "" if is_said else "; if the file has its rates the other way up, pass --invert-rates"
                self._note(f"{table.name}: on {moment}, 1 {name} is worth {rate} {book or ''}".strip() + doubt)
            self.rated.add(name)
            return name, rate

        yield from _each_cell(records, list(names or ["rate"]), quote)

    def finish(self, held: set[str]) -> None:
        inputs, note = self._inputs, self._note
        if inputs.prices and not (self.priced & held if held else self.priced):
            traded = f" for any traded instrument ({some(sorted(held))})" if held else ""
            found = f", but for {some(sorted(self.priced))}" if self.priced else ""
            hint = "; name a file after its instrument, or its column with --column prices.instrument=NAME"
            raise InputError(f"{inputs.prices[0]}: holds no price{traded}{found}{hint if self._by_name else ''}")
        if inputs.rates and not self.rated:
            raise InputError(f"{inputs.rates[0]}: holds no rate")
        if self._gaps:
            note(f"prices or rates that are blank, zero or marked as missing, and so left out: {self._gaps:,}")
        if self._strangers:
            note(f"prices of block deals, or of series and contracts that nobody holds, left out: {self._strangers:,}")
        if inputs.prices and (unpriced := sorted(held - self.priced)):
            note(f"traded, but not in the prices, so marked at their trades: {some(unpriced)}")

    def _open_prices(
        self, table: Table, sample: Sequence[Row], held: Collection[str]
    ) -> tuple[Records, dict[str, str]]:
        mappings, known = self._opener.mappings, {*held, *self._listings.symbols}
        if not columns.find_header(table.name, sample, PRICES, mappings):
            flat = wide.flattened(sample, PRICES, mappings)
            if flat is sample and (header := wide.find_bars(table.name, sample, PRICES, mappings, known)):
                self._by_name = True
                taken = f"instrument = the file's name, {header.describe()}"
                return self._opener.records(table, sample, header, PRICES, taken), {
                    "price": wide.name_in(table.name, known)
                }
            sample = flat

        def as_traded(names: list[str]) -> list[str]:
            """Headers come in any case, so `aaa` is the traded `AAA`, unless that has a column of its own."""
            traded = {name.casefold(): name for name in sorted(known - set(names))}
            return [
                name
                if name in known
                else traded.get(name.casefold(), self._listings.find(ContractDescription.named(name)) or name)
                for name in names
            ]

        return self._open(table, sample, PRICES, known, as_traded)

    def _open(
        self,
        table: Table,
        sample: Sequence[Row],
        layout: Layout,
        known: Collection[str],
        spell: Callable[[list[str]], list[str]],
    ) -> tuple[Records, dict[str, str]]:
        """With the name for each field, if the headings give those."""
        opener = self._opener
        if header := columns.find_header(table.name, sample, layout, opener.mappings):
            return opener.records(table, sample, _with_fallback(header, layout), layout), {}
        if found := wide.find_wide_header(table.name, sample, layout, opener.mappings, known, spell):
            return opener.records(table, sample, found.header, found.layout, found.description), found.names
        hint = f", and no header names a traded {layout.needs[1]} beside a date"
        raise columns.missing_columns(table.name, sample, layout, opener.mappings, hint)

    def _namer(self, records: Records, names: Mapping[str, str], held: Collection[str]) -> Callable[[Row, str], str]:
        """Gives a price's instrument, or nothing if it is to be left out."""
        if not any(field in records.columns for field in TERMS):
            guesses = not (self._listings.has_derivatives and self._is_mixed)

            @cache
            def plain(text: str) -> str:
                name = checked_name("instrument", text)
                return (
                    self._listings.meant(name)
                    if guesses
                    else self._listings.find(ContractDescription.named(name)) or name
                )

            return lambda row, field: plain(names[field] if names else records.text(row, "instrument"))

        def contract(row: Row) -> ContractDescription | None:
            is_deal = records.text(row, "series").upper() in rows.DEAL_SERIES
            return None if is_deal else rows.contract(records, row, names.get("price"))

        siblings: dict[str, set[ContractDescription]] = defaultdict(set)
        for _, listed in records.convert(lambda row: [contract(row)]):
            if isinstance(listed, ContractDescription):
                siblings[listed.symbol].add(listed)
        self._ordinary |= {symbol for symbol, contracts in siblings.items() if ContractDescription(symbol) in contracts}
        chosen = {each: self._choose(records, each, group, held) for group in siblings.values() for each in group}
        return lambda row, _: chosen[each] if (each := contract(row)) else ""

    def _choose(
        self, records: Records, contract: ContractDescription, siblings: set[ContractDescription], held: Collection[str]
    ) -> str:
        """An exchange lists far more contracts than a book can take, so one that nobody holds is left out."""
        symbol = contract.symbol
        name = self._listings.find(contract) or contract.name(self._listings.naming)
        if name in held or self._listings.is_defined(name):
            return name
        if symbol in held and symbol not in self._ordinary:
            if len(siblings) == 1 and not (contract.is_derivative and self._is_mixed):
                return symbol
            if series := sorted({each.series for each in siblings if not each.is_derivative}):
                heading = records.heading("series")
                raise InputError(
                    f"{records.file}: {symbol} has prices under {heading} {some(series)}, and its trades name no "
                    f'series; choose the rows with --where "prices.{heading}={series[0]}"'
                )
        return name if name == symbol or not held or self._listings.resembles(symbol) else ""

    @cached_property
    def _is_mixed(self) -> bool:
        """Whether some tables of prices have expiries and some have none. A bare symbol is then the stock."""
        have_expiries = set()
        for source in find_sources(self._inputs.prices):
            if sample := list(islice(open_table(source, self._inputs, lambda _: None).rows(), SAMPLE_ROWS)):
                header = columns.find_header(source.name, sample, PRICES, self._opener.mappings)
                have_expiries.add(bool(header and "expiry" in header.columns))
        return len(have_expiries) > 1

    def _value(self, records: Records, row: Row, field: str, zero: Decimal | None) -> Decimal | None:
        value = None if _GAP.fullmatch(records.text(row, field)) else records.number(row, field)
        self._gaps += not value and (value is None or zero != 0)
        return zero if value == 0 else value


def _with_fallback(header: Header, layout: Layout) -> Header:
    """Where an exchange has fixed no settlement price, the close is the next best."""
    closes = [at for at in header.unused if columns.simplified(header.label(at)) in _CLOSES]
    if layout is PRICES and closes and re.search("sett|sttl", header.label(header.columns["price"]).lower()):
        return replace(header, columns={"fallback": closes[0]} | header.columns)
    return header


def _each_cell(records: Records, fields: Sequence[str], quote: Callable[[Row, Moment, str], Quote]) -> Numbered:
    """With a time of day each cell is an event. With only a date, a row's cells are one close."""
    # Spreadsheets and data frames write a date as its midnight. Among other times, midnight is a time.
    texts = (text for _, field, text in records.cells(Type.TIME) if field != "expiry")
    timed, are_rates = any(map(_has_time_of_day, texts)), records.kind == RATES.kind

    def build(row: Row) -> Iterator[Event | Unreadable]:
        moment = records.moment(row)
        if isinstance(moment, dt.datetime) and not timed:
            moment = moment.date()
        closes: list[dict[str, Decimal]] = []
        for field in fields:
            try:
                if not (quoted := quote(row, moment, field)):
                    continue
                name, value = quoted
                if not isinstance(moment, dt.datetime):
                    closes += (
                        [{}] if not closes or name in closes[-1] or len(closes[-1]) == MAX_PRICES_PER_EVENT else []
                    )
                    closes[-1][name] = value
                elif are_rates:
                    yield Fx(time=moment, currency=name, rate=value)
                else:
                    yield Price(time=moment, instrument=name, price=value)
            except ValueError as error:
                yield records.reject(row, str(error))
        yield from (Close(date=moment, rates=each) if are_rates else Close(date=moment, prices=each) for each in closes)

    return records.usable(build)


@lru_cache(maxsize=1_000)
def _has_time_of_day(text: str) -> bool:
    moment = next(iter(spellings.time_readings(text).values()), None)
    time = rows.as_time(moment).time() if moment else spellings.time_of_day(text) or spellings.time_of_day(text, 3)
    return time is not None and time.replace(tzinfo=None) != dt.time()
