"""Lines and tables on a terminal."""

import datetime as dt
from collections.abc import Iterable, Sequence
from zoneinfo import ZoneInfo

from rich import box
from rich.console import Console
from rich.table import Table


def show(lines: Iterable[str], tables: Iterable[Table]) -> None:
    """Prints the lines, and then each table that has rows."""
    # Wide, because a table that is squeezed to fit has its numbers cut short.
    console = Console(markup=False, emoji=False, highlight=False, width=1_000)
    for line in lines:
        console.print(printable(line))
    for table in tables:
        if table.row_count:
            console.print()
            console.print(table)


def local(time: dt.datetime | None, timezone: str) -> str:
    """Formats a time in `timezone`, or returns "" for None."""
    return f"{time.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M:%S}" if time else ""


def after_event(seq: int, time: dt.datetime | None, timezone: str) -> str:
    """Returns the line that says as of which event and time the figures are."""
    return f"After event {seq:,}" + (f", {local(time, timezone)} {timezone}" if time else "")


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Returns a table whose first column is aligned left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, name in enumerate(header):
        table.add_column(name, justify="right" if column else "left")
    for row in rows:
        table.add_row(*map(printable, row))
    return table


def printable(text: str) -> str:
    """Escapes unprintable characters, so that a name from outside cannot send the terminal a command."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
