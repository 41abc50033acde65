"""The options of every command that talks to Kafka."""

import functools
import logging
import re
from typing import Any

import click

from streams.cli.options import Command, option

# A book's name goes into topic names and Redis keys. No dot, so that one book's topics cannot pass for another's.
_BOOK = re.compile(r"[A-Za-z0-9_-]{1,100}")


def _check_book(_context: click.Context, _parameter: click.Parameter, book: str) -> str:
    if not _BOOK.fullmatch(book):
        raise click.BadParameter(f"{book!r} must be 1 to 100 letters, digits, hyphens or underscores")
    return book


def kafka_options(command: Command) -> Command:
    """Adds --kafka and --book. The command gets `cluster` and `book`."""

    @functools.wraps(command)
    def collect(kafka: str, **arguments: Any) -> Any:
        from streams.kafka.cluster import Cluster

        # The clients log every retry. What matters reaches us as an exception, and is reported once.
        for library in ("aiokafka", "kafka"):
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        return command(cluster=Cluster(kafka), **arguments)

    decorated = option("--book", default="main", callback=_check_book, help="The book's name.")(collect)
    return option("--kafka", default="127.0.0.1:9092", metavar="HOST:PORT", help="Brokers, with commas between.")(
        decorated
    )
