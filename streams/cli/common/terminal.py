"""The notes and the progress bar that commands print on standard error while they work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click


def note(text: str) -> None:
    click.echo(text, err=True)


@contextmanager
def progress_bar(doing: str) -> Iterator[tuple[Callable[[str], None], Callable[[float, float], None]]]:
    """Shows a progress bar, and gives two functions: `(text)` prints a note above it, and `(done, total)` moves it.

    The bar shows only on a terminal. Its label is "Reading" until it first moves, and then `doing`.
    """
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=None)
        yield (
            lambda text: console.out(text, highlight=False),
            lambda done, total: bar.update(task, description=doing, completed=done, total=total),
        )
