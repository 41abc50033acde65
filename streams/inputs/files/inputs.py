"""The files that the user named, and the options for reading them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from riskcore.events import Side
from streams.inputs.files.sources import Source
from streams.inputs.fix import STANDARD, Dialect

ACTIONS = ("new", "cancel", "amend", "skip")

Files = tuple[Path | Source, ...]
Note = Callable[[str], None]
"""A callback that tells the user something about the input that does not stop the run."""


class Where(NamedTuple):
    """One --where condition, which chooses rows in the files that have its column."""

    column: str
    """The column's name, after `kind.` if only one kind of file is meant."""
    value: str
    keeps: bool = True
    """Whether rows with the value are the ones that are read (=) or the ones that are left out (!=)."""

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.keeps else '!='}{self.value}"


@dataclass(frozen=True)
class Inputs:
    """A run's files by kind, and the options for reading them. It is false if it has no paths."""

    trades: Files = ()
    prices: Files = ()
    collateral: Files = ()
    instruments: Files = ()
    rates: Files = ()
    positions: Files = ()
    events: Files = ()
    dividends: Files = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    """The name or number of each column given with --column, by `field` or `kind.field`."""
    statuses: Mapping[str, str] = field(default_factory=dict)
    """The meaning of each word given with --status, as one of `ACTIONS`."""
    sides: Mapping[str, Side] = field(default_factory=dict)
    """The meaning of each code given with --side."""
    where: tuple[Where, ...] = ()
    ignored_columns: tuple[str, ...] = ()
    invert_rates: bool | None = None
    """Whether a rate is the foreign units that one unit of the book's currency buys.

    If None, rates are taken as they stand, and one that is plainly upside down stops the run.
    """
    currency: str | None = None
    """The book's currency."""
    book_has_terms: bool = False
    """Whether the events are for a running book, which may know instruments that the files do not define."""
    fix: Dialect = STANDARD
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    """The name of the worksheet to read in a workbook."""

    @property
    def paths(self) -> tuple[Path, ...]:
        """The paths of all kinds of file, without the tables that are in memory."""
        others = (*self.instruments, *self.rates, *self.positions, *self.events, *self.dividends)
        return tuple(file for file in (*self.trades, *self.prices, *self.collateral, *others) if isinstance(file, Path))

    def __bool__(self) -> bool:
        return bool(self.paths)
