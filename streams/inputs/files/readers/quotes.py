"""Reads tables of prices and of exchange rates.

A table may have a row for each quote, a column for each instrument or currency, or one instrument's prices alone.
"""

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
from streams.inputs.files.schema.columns import Header, Layout, Type, list_first
from streams.inputs.files.schema.layouts import PRICES, RATES
from streams.inputs.files.sources import find_sources
from streams.inputs.files.values import currencies, spellings
from streams.inputs.files.values.records import Records, checked_name
from streams.inputs.files.values.spellings import Moment

Numbered = Iterator[tuple[int, Event | Unreadable]]
"""Events and rejects, each with its line."""
Quote = tuple[str, Decimal] | None
"""An instrument and its price, or a currency and its rate. None stands for a cell that is left out."""

_CLOSES = ("close", "closeprice", "closingprice", "clspric")
_GAP = re.compile(r"|--?|[.?\u2013\u2014]|n/?a|n\.a\.|#n/a( n/a)?|nan|null|none", re.IGNORECASE)


class Quotes:
    """Reads a run's tables of prices and rates, and remembers which instruments and currencies they covered."""

    def __init__(
        self,
        inputs: Inputs,
        opener: TableOpener,
        terms: Terms,
        listings: Listings,
        note: Note,
        zero_price: Decimal | None,
    ) -> None:
        """A price of 0 is read as `zero_price`. If that is None, it is a gap."""
        self.priced: set[str] = set()
        self.rated: set[str] = set()
        self._inputs = inputs
        self._opener = opener
        self._terms = terms
        self._listings = listings
        self._note = note
        self._zero_price = zero_price
        self._gaps = 0
        self._unheld = 0
        self._by_name = False
        """Whether a file's name was taken for its instrument."""
        self._ordinary: set[str] = set()
        """The symbols that have had a row with no series."""

    def prices(self, table: Table, held: Collection[str], futures: Mapping[str, Instrument]) -> Numbered:
        """Yields a table's prices, as `Price` events if it has times of day and otherwise as closes.

        `held` are the instruments that are traded or held. Only one of the `futures` may have a negative price.
        """
        if not (sample := self._opener.sample(table)):
            return
        records, names = self._open_prices(table, sample, held)
        named = self._namer(records, names, held)

        def quote(row: Row, moment: Moment, field: str) -> Quote:
            if not (name := named(row, field)):
                self._unheld += 1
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
        """Yields a table's rates, each as the worth of one foreign unit in the book's currency."""
        if not (sample := self._opener.sample(table)):
            return
        book = self._inputs.currency
        inverted = self._inputs.invert_rates
        foreign = self._terms.currencies.keys() - {book or ""}
        headings = {cell.strip() for _, cells in sample[: columns.MAX_TITLE_ROWS] for cell in cells}
        known = foreign | {
            heading.upper() for heading in headings if currencies.split_pair(heading, book)[0] in foreign
        }
        records, names = self._open(table, sample, RATES, known, lambda names: list(map(currencies.code, names)))

        def quote(row: Row, moment: Moment, field: str) -> Quote:
            name, is_inverse = currencies.split_pair(
                checked_name("currency", names.get(field) or records.text(row, "currency")), book
            )
            if per := records.optional_name(row, "per"):
                if currencies.code(per) != book:
                    raise InputError(f"{records.place(row)}: the rate is for one {per}, which is not --currency")
                is_inverse = True
            elif is_inverse is None and re.search(
                rf"(?i)\bper[ _]?(1 ?)?{re.escape(book or '?')}\b", records.heading(field)
            ):
                is_inverse = True
            if (rate := self._value(records, row, field, None)) is None:
                return None
            check_rate(f"the rate of {name}:", rate)
            if name == book and rate != 1:
                raise InputError(f"{table.name}: {name} is the book's currency, but its rate on {moment} is {rate}")
            if is_inverse is None and name not in self.rated:
                currencies.check_way_up(records.place(row), name, rate, book, inverted)
            if inverted if is_inverse is None else is_inverse:
                rate = currencies.inverse(rate)
            if name not in self.rated and (name in foreign or not (foreign or self.rated)):
                is_stated = is_inverse is not None or inverted is not None
                hint = "" if is_stated else "; if the file has its rates the other way up, pass --invert-rates"
                self._note(f"{table.name}: on {moment}, 1 {name} is worth {rate} {book or ''}".strip() + hint)
            self.rated.add(name)
            return name, rate

        yield from _each_cell(records, list(names or ["rate"]), quote)

    def finish(self, held: set[str]) -> None:
        """Raises InputError if the files gave no usable price or no rate, and notes what was left out."""
        inputs = self._inputs
        note = self._note
        if inputs.prices and not (self.priced & held if held else self.priced):
            traded = f" for any traded instrument ({list_first(sorted(held))})" if held else ""
            found = f", but for {list_first(sorted(self.priced))}" if self.priced else ""
            hint = "; name a file after its instrument, or its column with --column prices.instrument=NAME"
            raise InputError(f"{inputs.prices[0]}: holds no price{traded}{found}{hint if self._by_name else ''}")
        if inputs.rates and not self.rated:
            raise InputError(f"{inputs.rates[0]}: holds no rate")
        if self._gaps:
            note(f"prices or rates that are blank, zero or marked as missing, and so left out: {self._gaps:,}")
        if self._unheld:
            note(f"prices of block deals, or of series and contracts that nobody holds, left out: {self._unheld:,}")
        if inputs.prices and (unpriced := sorted(held - self.priced)):
            note(f"traded, but not in the prices, so marked at their trades: {list_first(unpriced)}")

    def _open_prices(
        self, table: Table, sample: Sequence[Row], held: Collection[str]
    ) -> tuple[Records, dict[str, str]]:
        """Opens a table of prices of any shape.

        It also returns each field's instrument, if the headings or the file's name give those.
        """
        mappings = self._opener.mappings
        known = {*held, *self._listings.symbols}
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
        """Opens a table that has a column of names, or else a column for each name.

        It also returns the instrument or currency of each field, if the headings give those.
        """
        opener = self._opener
        if header := columns.find_header(table.name, sample, layout, opener.mappings):
            return opener.records(table, sample, _with_fallback(header, layout), layout), {}
        if found := wide.find_wide_header(table.name, sample, layout, opener.mappings, known, spell):
            return opener.records(table, sample, found.header, found.layout, found.description), found.names
        hint = f", and no header names a traded {layout.needs[1]} beside a date"
        raise columns.missing_columns(table.name, sample, layout, opener.mappings, hint)

    def _namer(self, records: Records, names: Mapping[str, str], held: Collection[str]) -> Callable[[Row, str], str]:
        """Returns a function that gives the instrument of a row's price, or "" if the price is to be left out."""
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
        chosen = {
            described: self._choose(records, described, group, held)
            for group in siblings.values()
            for described in group
        }
        return lambda row, _: chosen[described] if (described := contract(row)) else ""

    def _choose(
        self, records: Records, contract: ContractDescription, siblings: set[ContractDescription], held: Collection[str]
    ) -> str:
        """Returns the instrument that a contract's price is for, or "" to leave the price out.

        An exchange lists far more contracts than a book can take, so one that nobody holds is left out. `siblings` are
        all the table's contracts with the same symbol.
        """
        symbol = contract.symbol
        name = self._listings.find(contract) or contract.name(self._listings.naming)
        if name in held or self._listings.is_defined(name):
            return name
        if symbol in held and symbol not in self._ordinary:
            if len(siblings) == 1 and not (contract.is_derivative and self._is_mixed):
                return symbol
            if series := sorted({sibling.series for sibling in siblings if not sibling.is_derivative}):
                heading = records.heading("series")
                raise InputError(
                    f"{records.file}: {symbol} has prices under {heading} {list_first(series)}, and its trades name no "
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
        """Returns a cell's number, None for a gap, or `zero` for 0. It also counts the gaps."""
        value = None if _GAP.fullmatch(records.text(row, field)) else records.number(row, field)
        self._gaps += not value and (value is None or zero != 0)
        return zero if value == 0 else value


def _with_fallback(header: Header, layout: Layout) -> Header:
    """Adds the column of closes as the field `fallback`, if the header's price is a settlement price.

    Where an exchange has fixed no settlement price, the close is the next best.
    """
    closes = [at for at in header.unused if columns.simplified(header.label(at)) in _CLOSES]
    if layout is PRICES and closes and re.search("sett|sttl", header.label(header.columns["price"]).lower()):
        return replace(header, columns={"fallback": closes[0]} | header.columns)
    return header


def _each_cell(records: Records, fields: Sequence[str], quote: Callable[[Row, Moment, str], Quote]) -> Numbered:
    """Yields the events for the quotes in `fields` of every row.

    If the table has times of day, each cell is an event. With only dates, a row's cells make one close.
    """
    # Spreadsheets and data frames write a date as its midnight. Among other times, midnight is a time.
    texts = (text for _, field, text in records.cells(Type.TIME) if field != "expiry")
    timed = any(map(_has_time_of_day, texts))
    are_rates = records.kind == RATES.kind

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
        yield from (
            Close(date=moment, rates=quotes) if are_rates else Close(date=moment, prices=quotes) for quotes in closes
        )

    return records.usable(build)


@lru_cache(maxsize=1_000)
def _has_time_of_day(text: str) -> bool:
    """Whether the text gives a time other than midnight."""
    moment = next(iter(spellings.time_readings(text).values()), None)
    time = rows.as_time(moment).time() if moment else spellings.time_of_day(text) or spellings.time_of_day(text, 3)
    return time is not None and time.replace(tzinfo=None) != dt.time()
