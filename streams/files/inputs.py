"""The files that the user named, and what they said about reading them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

Note = Callable[[str], None]
"""Tells the user something about the input that does not stop the run."""


@dataclass(frozen=True)
class Inputs:
    trades: tuple[Path, ...] = ()
    prices: tuple[Path, ...] = ()
    collateral: tuple[Path, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    """A column's name or number, by `field` or `kind.field`."""
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @property
    def paths(self) -> tuple[Path, ...]:
        return (*self.trades, *self.prices, *self.collateral)

    def __bool__(self) -> bool:
        return bool(self.paths)
