"""Turns a run's files into events, with a method for each kind of file."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from hashlib import blake2b
from itertools import count, islice
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from riskcore.events import Close, Collateral, Event, Fx, Instrument, Position, Trade, Unreadable
from streams.errors import InputError
from streams.inputs.contracts import ContractDescription
from streams.inputs.files.cells import Row
from streams.inputs.files.formats.tables import Table
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.readers import rows
from streams.inputs.files.readers.bulk import Bulk
from streams.inputs.files.readers.corrections import Corrections
from streams.inputs.files.readers.dividends import Dividends
from streams.inputs.files.readers.fix_log import FixLog
from streams.inputs.files.readers.holdings import HoldingsReader
from streams.inputs.files.readers.listings import Listings
from streams.inputs.files.readers.opener import ReadingObserver, TableOpener
from streams.inputs.files.readers.quotes import Numbered, Quotes
from streams.inputs.files.readers.terms import Terms
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.columns import list_first
from streams.inputs.files.schema.layouts import COLLATERAL, DIVIDENDS, INSTRUMENTS, POSITIONS, TRADES
from streams.inputs.files.sources import Source
from streams.inputs.files.spool import Encoded
from streams.inputs.files.values.records import Records, checked_name, usable
from streams.inputs.files.values.sides import Sides


class TableReader:
    """Reads one run's tables, and keeps what each of them shows about the others.

    Terms and trades must be read first, since their names are used to recognise the other files' columns and spellings.
    """

    def __init__(
        self,
        inputs: Inputs,
        zone: ZoneInfo,
        note: Note,
        zero_price: Decimal | None = None,
        observer: ReadingObserver | None = None,
    ) -> None:
        """A price of 0 is read as `zero_price`. By default it is a gap."""
        self.instruments: set[str] = set()
        """The instruments that are traded or held."""
        self.members: set[str] = set()
        self.observer = observer or ReadingObserver(note)
        self.terms = Terms(inputs.currency, note)
        self.corrections = Corrections(inputs.statuses, zone, note)
        self._inputs = inputs
        self._note = note
        self._opener = TableOpener(inputs, note, self.observer)
        self._listings = Listings(inputs.fix.contract_names, note)
        self._quotes = Quotes(inputs, self._opener, self.terms, self._listings, note, zero_price)
        self.rated = self._quotes.rated
        """The currencies that have a rate."""
        self._funded: set[str] = set()
        self._futures: dict[str, Instrument] = {}
        self._dividends = Dividends(self._meet_currency, note)

    def trades(self, table: Table) -> Iterator[tuple[int, Event | Unreadable | Encoded]]:
        """Yields a table's trades and rejects. Rows that cancel or amend are kept back, in `corrections`."""
        records = self._opener.open(table, TRADES)
        if not records:
            return
        holdings = self._holdings(records)
        has_sides = "side" in records.columns or {"buyer", "seller"} <= records.columns.keys()
        if records.sample and not has_sides and self._opener.mappings.find("trades", "side", []) is None:
            holdings.sides.check_signs()
        ids: Iterator[str] | None = None
        if records.is_blank("id") and not records.is_blank("price"):
            self._note(f"{table.name}: has no trade ids, so a trade that is repeated counts twice")
            ids = map(f"{_fingerprint(table)}:{{}}".format, count(1))
        for line, item in usable(self._trade_rows(holdings, ids), table.name):
            if item:
                self.record_names(item)
                yield line, item

    def _trade_rows(
        self, table: HoldingsReader, ids: Iterator[str] | None
    ) -> Iterator[tuple[int, Trade | Encoded | Unreadable | None]]:
        """Reads rows in bulk where it can, and otherwise singly.

        A row that is held back or skipped gives None. `ids` supplies made-up ids for a table that has none.
        """
        records = table.records
        bulk = Bulk(table, self.corrections, self.members, self.instruments)

        def singly(rows: Iterable[Row], ids: Iterator[str] | None) -> Iterator[tuple[int, Trade | Unreadable | None]]:
            return records.convert(lambda row: [self.corrections.sift(table, row, next(ids) if ids else None)], rows)

        for lines, cells in records.blocks():
            if not records.all_fit(cells):
                yield from singly(zip(lines, cells, strict=True), ids)
                continue
            made_up = list(islice(ids, len(cells))) if ids else None
            for item in bulk.read((lines, cells), made_up):
                if isinstance(item, Encoded):
                    yield item.lines[0], item
                else:
                    yield from singly([(lines[item], cells[item])], iter(made_up[item : item + 1]) if made_up else None)

    def fix_log(self, source: Source) -> Numbered:
        """Yields the events and rejects of a file of FIX or FIXML."""
        log = FixLog(source, self._inputs.fix, self._listings, self.terms)
        for line, event in usable(log.events(), source.name):
            self.record_names(event)
            yield line, event
        self.observer.opened(source.name, log.format, log.describe())
        if log.has_account_parties:
            self._note(
                f"{source.name}: parties of role 24 or 38 are not taken as accounts, so a member's may net; "
                "pass --fix-account-role 24 or 38 to margin them apart"
            )

    def record_names(self, event: Event | Unreadable | Encoded) -> None:
        """Records the members, instruments and currencies that an event names."""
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

    def hold(self, instruments: Iterable[str]) -> None:
        """Records instruments as held, for reading prices alone when the trades have been read elsewhere."""
        for name in instruments:
            self.instruments.add(self._listings.held(ContractDescription.named(name), name, name))

    def define(self, terms: Instrument, file: str, line: int, symbol: str | None = None) -> None:
        """Records an instrument's terms. `symbol` is the one in its row, if that differs from its name."""
        self.terms.define(terms, file, line)
        self._listings.define(terms, symbol)
        self.record_names(terms)

    def instrument_terms(self, table: Table) -> None:
        """Reads a table of instruments, and records their terms.

        One bad row stops the run: without its terms, a future would be margined as a stock. A symbol that has several
        rows, each with its own expiry or strike, is a product, and each row is named by its terms.
        """
        records = self._opener.open(table, INSTRUMENTS)
        listed = records and list(
            records.convert_all(lambda row: [(rows.instrument(records, row), rows.contract(records, row))])
        )
        if not listed:
            self._note(f"{table.name}: has no terms; a future or an option that has none is margined as a stock")
            return
        rows_of = Counter(contract.symbol for contract in {contract for _, (_, contract) in listed})
        for line, (terms, contract) in listed:
            if rows_of[contract.symbol] > 1 or self._listings.naming == "terms":
                name = checked_name("instrument", contract.name(self._listings.naming))
                terms = replace(terms, instrument=name, family=terms.family or (terms.expiry and contract.symbol))
            self.define(terms, table.name, line, contract.symbol if terms.instrument != contract.symbol else None)

    def dividends(self, table: Table) -> Numbered:
        """Yields the dividends of the stocks that are traded or priced, so prices must be read first."""
        if records := self._opener.open(table, DIVIDENDS):
            yield from self._dividends.read(records, self.instruments | self._quotes.priced)

    def positions(self, table: Table, opening: dt.date) -> Numbered:
        """Yields a table's positions. If it has no dates, they are taken at the start of `opening`."""
        if not (records := self._opener.open(table, POSITIONS)):
            return
        holdings = self._holdings(records, self._listings.meant)

        def build(row: Row) -> Iterator[Position]:
            if position := rows.position(records, row, opening, holdings.instrument, holdings.sides):
                self.record_names(position)
                yield position

        yield from records.usable(build)

    def prices(self, table: Table) -> Numbered:
        return self._quotes.prices(table, self.instruments, self._futures)

    def rates(self, table: Table) -> Numbered:
        return self._quotes.rates(table)

    def collateral(self, table: Table, opening: dt.date) -> Numbered:
        """Yields a table's balances.

        If it has no dates, they hold from `opening`, which is a time or the start of a day.
        """
        records = self._opener.open(table, COLLATERAL)
        if not records:
            return
        if not records.is_dated:
            start = f"the book's time, {opening.isoformat()}" if isinstance(opening, dt.datetime) else "the start"
            self._note(f"{table.name}: has no dates, so its balances hold from {start}")
        undated: set[tuple[str, str | None]] = set()
        is_chosen = self._opener.mappings.find("collateral", "amount", [records.heading("amount")]) is not None
        holds_values = "value" in records.heading("amount").lower() and not is_chosen

        def build(row: Row) -> Iterator[Collateral]:
            balance = rows.collateral(records, row, opening)
            currency = rows.currency(records, row)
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
            self.record_names(balance)
            yield balance

        yield from records.usable(build)

    def finish(self) -> None:
        """Runs the checks, and writes the notes, that need all the files to have been read."""
        self._opener.finish()
        self._listings.finish()
        self.terms.check_sizes(self._inputs.book_has_terms)
        self._quotes.finish(self.instruments)
        if self._inputs.collateral and (unfunded := sorted(self.members - self._funded)):
            self._note(f"trading, but with no collateral: {list_first(unfunded)}")
        everyone = {"members": self.members | self._funded, "instruments": self.instruments | self._quotes.priced}
        for kind, names in everyone.items():
            if alike := _lookalikes(names):
                self._note(f"these {kind} look alike, but count as different: {list_first(alike)}")

    def _holdings(self, records: Records, rename: Callable[[str], str] = str) -> HoldingsReader:
        return HoldingsReader(
            records, Sides(records, self._inputs.sides, self._note), self._listings, self.terms, rename
        )

    def _meet_currency(self, records: Records, row: Row) -> None:
        if currency := rows.currency(records, row):
            self.terms.priced_in(records.name(row, "instrument"), currency, records.place(row))


def _fingerprint(table: Table) -> str:
    """Returns a hash of the table's cells, from which missing trade ids are made.

    It follows the content, so that a copy of the file gives duplicates and not new trades.
    """
    digest = blake2b(digest_size=6)
    for _, cells in table.rows():
        digest.update("\0".join([*cells, ""]).encode())
    return digest.hexdigest()


def _lookalikes(names: set[str]) -> list[str]:
    """Returns each group of names that have the same `likeness`, written out for a message."""
    groups = defaultdict(list)
    for name in sorted(names):
        groups[columns.likeness(name)].append(repr(name))
    return [" and ".join(group) for group in groups.values() if len(group) > 1]
