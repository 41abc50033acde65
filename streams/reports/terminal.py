"""Lines and tables on a terminal."""

import datetime as dt
from collections.abc import Iterable, Sequence
from zoneinfo import ZoneInfo

from rich import box
from rich.console import Console
from rich.table import Table


def show(lines: Iterable[str], tables: Iterable[Table]) -> None:
    # Wide, because a table that is squeezed to fit has its numbers cut short.
    console = Console(markup=False, emoji=False, highlight=False, width=1_000)
    for line in lines:
        console.print(printable(line))
    for each in tables:
        if each.row_count:
            console.print()
            console.print(each)


def local(time: dt.datetime | None, timezone: str) -> str:
    return f"{time.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M:%S}" if time else ""


def after_event(seq: int, time: dt.datetime | None, timezone: str) -> str:
    return f"After event {seq:,}" + (f", {local(time, timezone)} {timezone}" if time else "")


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(header):
        table.add_column(name, justify="right" if place else "left")
    for row in rows:
        table.add_row(*map(printable, row))
    return table


def printable(text: str) -> str:
    """A name from outside must not send the terminal a command."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
