"""The results of a study or a calibration, described once and written as CSV files, as a page and to the terminal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import rich.table
from numpy.typing import NDArray
from rich import box
from rich.console import Console

from streams.reports.folder import staged
from streams.reports.page import Chart, write_page
from streams.reports.tables import csv_table
from streams.reports.terminal import printable


@dataclass(frozen=True)
class FindingsTable:
    """A table that is both shown in the report and written as the CSV file `file`."""

    file: str
    columns: Mapping[str, str]
    """Each heading, with the format specification of its numbers. That is empty for a column of text."""
    rows: Sequence[Sequence[object]]

    def sides(self) -> list[Literal["left", "right"]]:
        """Returns each column's alignment: right for numbers, and left for text."""
        return ["right" if style else "left" for style in self.columns.values()]

    def shown(self) -> list[list[str]]:
        """Returns the rows with each cell formatted as text."""
        styles = self.columns.values()
        return [
            ["" if cell is None else format(cell, style) for cell, style in zip(row, styles, strict=True)]
            for row in self.rows
        ]


@dataclass(frozen=True)
class Section:
    """One part of a report: a title and a paragraph, with an optional table and charts."""

    title: str
    text: str
    table: FindingsTable | None = None
    charts: Mapping[str, Chart] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """All that a study or a calibration reports."""

    title: str
    basis: str
    """The sentences that say what data the results rest on."""
    notices: Sequence[str]
    """Warnings for the reader."""
    sections: Sequence[Section]
    daily: Mapping[str, NDArray[Any]]
    """The columns of daily.csv, by heading."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """The content of any further files to write, by name."""
    verdict: Sequence[str] = ()
    """The conclusion, in plain sentences."""


def write_findings(findings: Findings, out: Path, inputs: Sequence[Path]) -> None:
    """Writes the CSV files, the further files and report.html into `out`, unless that would overwrite `inputs`."""
    tables = [section.table for section in findings.sections if section.table]
    names = [*(table.file for table in tables), "daily.csv", *findings.files, "report.html"]
    with staged(out, names, inputs) as stage:
        for table in tables:
            _write_csv(stage / table.file, [_csv_name(name) for name in table.columns], table.rows)
        days = list(zip(*(values.tolist() for values in findings.daily.values()), strict=True))
        _write_csv(stage / "daily.csv", list(findings.daily), days)
        for name, content in findings.files.items():
            (stage / name).write_bytes(content)
        write_page(stage / "report.html", "findings.html", findings=findings)


def print_findings(findings: Findings) -> None:
    # Wide, because a table that is squeezed to fit has its numbers cut short.
    console = Console(markup=False, emoji=False, highlight=False, width=1_000)
    console.print(findings.title, findings.basis, *findings.verdict, *findings.notices, sep="\n")
    for section in findings.sections:
        if section.table and section.table.rows:
            table = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for name, side in zip(section.table.columns, section.table.sides(), strict=True):
                table.add_column(name, justify=side)
            for row in section.table.shown():
                table.add_row(*map(printable, row))
            console.print(f"\n{section.title}", table)


def line(name: str, x: NDArray[Any], y: NDArray[Any], colour: str, **style: object) -> dict[str, object]:
    """Returns a line for a chart, as a Plotly trace. A NaN makes a gap in it."""
    across = x.astype(str) if x.dtype.kind == "M" else x
    values = [_nan_to_none(value) for value in y.tolist()]
    style = {"color": colour, "width": 1.5} | style
    return {"type": "scatter", "mode": "lines", "name": name, "x": across.tolist(), "y": values, "line": style}


def _nan_to_none(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


def _csv_name(heading: str) -> str:
    """Returns a heading as the name of a CSV column, such as `mean_collateral` for "Mean collateral"."""
    return "_".join(heading.lower().replace(",", "").replace("%", "").split())


def _write_csv(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    with csv_table(path, columns) as write:
        for row in rows:
            write(*map(_nan_to_none, row))
