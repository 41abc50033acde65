"""Reads the rows of a table of trades or positions, each with its instrument's name and its side."""

from collections.abc import Callable

from riskcore.events import Trade
from streams.inputs.files.cells import Row
from streams.inputs.files.readers import rows
from streams.inputs.files.readers.listings import Listings
from streams.inputs.files.readers.terms import Terms
from streams.inputs.files.values.records import Records
from streams.inputs.files.values.sides import Sides

TERMS = ("expiry", "expiry_year", "right", "strike", "series")
ABOUT_THE_INSTRUMENT = ("instrument", "kind", "currency", "multiplier", *TERMS)


class HoldingsReader:
    """Reads one table of trades or positions, and names each distinct instrument in it only once."""

    def __init__(
        self, records: Records, sides: Sides, listings: Listings, terms: Terms, rename: Callable[[str], str] = str
    ) -> None:
        """`rename` maps a symbol to its instrument. It is used only if the table has none of the `TERMS`."""
        self.records = records
        self.sides = sides
        self._listings = listings
        self._terms = terms
        self._rename = str if any(field in records.columns for field in TERMS) else rename
        self._key_columns = [records.columns[field] for field in ABOUT_THE_INSTRUMENT if field in records.columns]
        self._names: dict[tuple[str, ...], str] = {}

    def instrument(self, row: Row) -> str:
        """Returns the name of the row's instrument, and records any currency and multiplier in the run's `Terms`."""
        key = tuple(map(row[1].__getitem__, self._key_columns))
        if not (name := self._names.get(key)):
            records = self.records
            place = self.records.place(row)
            contract = rows.contract(records, row)
            name = self._listings.held(contract._replace(symbol=self._rename(contract.symbol)), place)
            if currency := rows.currency(records, row):
                self._terms.priced_in(name, currency, place)
            if multiplier := records.optional_number(row, "multiplier"):
                self._terms.sized(name, multiplier, place, f"--column {records.kind}.multiplier=")
            self._names[key] = name
        return name

    def trade(self, row: Row, identity: str) -> Trade:
        return rows.trade(self.records, row, identity, self.instrument(row), self.sides)
