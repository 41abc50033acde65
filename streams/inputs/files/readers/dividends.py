"""Reads tables of dividends. One doubtful row stops the run, since a dividend that is left out counts as a loss."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal

from riskcore.events import Dividend
from streams.inputs.files.cells import Row
from streams.inputs.files.inputs import Note
from streams.inputs.files.schema.columns import likeness, list_first
from streams.inputs.files.values.records import Records


class Dividends:
    """Reads a run's tables of dividends, and checks that they agree on each stock's amount for a day."""

    def __init__(self, meet_currency: Callable[[Records, Row], None], note: Note) -> None:
        self._meet_currency = meet_currency
        self._note = note
        self._seen: dict[tuple[str, dt.date], tuple[Decimal, str]] = {}

    def read(self, records: Records, known: Collection[str]) -> Iterator[tuple[int, Dividend]]:
        """Yields the dividends of the `known` stocks, or of all if none is known. An amount of 0 is no dividend."""
        spelled = {likeness(name): name for name in sorted(known)}
        unknown = set()
        blanks = []

        def build(row: Row) -> Iterator[Dividend]:
            if not (amount := records.optional_number(row, "amount")):
                blanks.extend([row[0]] if amount is None else [])
                return
            if not (date := records.date(row, "date")):
                raise ValueError("the ex-date is empty")
            name = records.name(row, "instrument")
            if known and name not in known:
                if meant := spelled.get(likeness(name)):
                    raise ValueError(f"{name!r} is {meant!r} in the other files; spell them alike")
                unknown.add(name)
                return
            self._meet_currency(records, row)
            first, place = self._seen.setdefault((name, date), (amount, records.place(row)))
            if first != amount:
                raise ValueError(f"{name} has another dividend on that day in {place}; give their sum")
            yield Dividend(date=date, instrument=name, amount=amount)

        yield from records.convert_all(build)
        if blanks:
            self._note(f"{records.file}: rows with no amount, and so left out: {len(blanks):,}, from line {blanks[0]}")
        if unknown:
            self._note(f"{records.file}: neither traded nor priced, and so left out: {list_first(sorted(unknown))}")
