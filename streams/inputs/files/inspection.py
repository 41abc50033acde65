"""Finds out how a run's files would be read, by reading them as a run does."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from riskcore.events import Event, Unreadable
from streams.errors import InputError
from streams.inputs.files.formats.tables import open_table
from streams.inputs.files.inputs import Inputs
from streams.inputs.files.readers import wide
from streams.inputs.files.readers.fix_log import is_fix_log
from streams.inputs.files.readers.opener import SAMPLE_ROWS, ReadingObserver
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.layouts import (
    COLLATERAL,
    DIVIDENDS,
    INSTRUMENTS,
    LAYOUTS,
    POSITIONS,
    PRICES,
    RATES,
    TRADES,
)
from streams.inputs.files.sources import find_sources
from streams.inputs.files.timeline import history
from streams.inputs.files.values.currencies import IN_DOLLARS
from streams.inputs.files.values.records import Records

# In the order in which they are tried: from the layout that needs the most columns to the one that needs the fewest.
_KINDS = (TRADES, POSITIONS, PRICES, RATES, DIVIDENDS, COLLATERAL, INSTRUMENTS)


@dataclass
class Reading:
    """How one file was read, and what came of it."""

    kind: str = "events"
    choice: str = ""
    """A line that says how the file was taken, such as which column holds which field."""
    records: Records | None = None
    first: list[tuple[int, Event]] = field(default_factory=list)
    """The file's first events, each with its line."""
    rejects: list[tuple[int, Unreadable]] = field(default_factory=list)
    """The file's first rejects, each with its line."""
    counts: Counter[str] = field(default_factory=Counter)
    """The number of events of each type, rejects included."""


class Inspection(ReadingObserver):
    """Reads a run's files and records what happens, keeping the first `rows` events and rejects of each."""

    def __init__(self, inputs: Inputs, timezone: str, rows: int) -> None:
        self.files: dict[str, Reading] = {}
        self.notes: list[str] = []
        """The notes about the input that a run would print."""
        self.stop: str | None = None
        """The error with which a run would end before its first event, if any."""
        self.inputs = inputs
        self._rows = rows
        try:
            self._reclassify_files()
            history(self.inputs, timezone, self.notes.append, observer=self)
        except InputError as error:
            self.stop = str(error)

    def opened(self, file: str, kind: str, choice: str, records: Records | None = None) -> None:
        reading = self.files.setdefault(file, Reading())
        reading.kind = kind
        reading.choice = choice
        reading.records = records

    def read(self, file: str, line: int, event: Event | Unreadable) -> None:
        if not line:  # The event comes from no single row, as with the terms of a foreign stock.
            return
        reading = self.files.setdefault(file, Reading())
        reading.counts[str(type(event).__struct_config__.tag)] += 1
        if isinstance(event, Unreadable):
            reading.rejects += [(line, event)][: self._rows - len(reading.rejects)]
        elif len(reading.first) < self._rows:
            reading.first.append((line, event))

    def _reclassify_files(self) -> None:
        """Moves each path that was given with no flag, but holds no trades, to the kind of input that it does hold."""
        for path in [file for file in self.inputs.trades if isinstance(file, Path)]:
            if (path.is_file() or path.is_dir()) and (kind := self._kind_of(path)) != "trades":
                self.notes.append(f"{path}: holds no trades, so it is read as {kind}; a run needs --{kind} before it")
                trades = tuple(file for file in self.inputs.trades if file != path)
                moved: dict[str, Any] = {"trades": trades, kind: (*getattr(self.inputs, kind), path)}
                self.inputs = replace(self.inputs, **moved)

    def _kind_of(self, path: Path) -> str:
        """Guesses from its first file what a path holds, and returns that field of `Inputs`. The default is trades."""
        source = next(find_sources([path]))
        mappings = columns.Mappings(self.inputs.columns, LAYOUTS)
        if is_fix_log(source):
            return "trades"
        sample = list(islice(open_table(source, self.inputs, lambda _: None).rows(), SAMPLE_ROWS))
        heads = sample[: columns.MAX_TITLE_ROWS]
        named = {field for _, names in heads for field in columns.match_columns(TRADES, mappings, names, ())}
        if not sample or named & {"buyer", "seller"} or {"id", "quantity"} <= named:
            return "trades"
        for layout in _KINDS:
            if columns.find_header(source.name, sample, layout, mappings):
                is_of_trades = layout not in (POSITIONS, PRICES, COLLATERAL) and "quantity" in named
                return "trades" if is_of_trades or (layout is PRICES and "side" in named) else layout.kind
        if wide.flattened(sample, PRICES, mappings) is not sample:
            return "prices"
        if named & {"member", "side", "instrument"}:
            return "trades"
        with suppress(InputError):
            if wide.find_bars(source.name, sample, PRICES, mappings, ()):
                return "prices"
            if found := wide.find_wide_header(source.name, sample, PRICES, mappings, (), list):
                are_currencies = 2 * len(IN_DOLLARS.keys() & found.names.values()) > len(found.names)
                return "rates" if are_currencies else "prices" if len(named) <= 2 else "trades"
        return "trades"
