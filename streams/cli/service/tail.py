"""`crowdix tail`, which prints an output topic."""

from contextlib import suppress

import click

from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.help import command
from streams.cli.common.options import config_option, option


@command(example="tail alerts --from-now")
@click.argument("topic", type=click.Choice(["margins", "risk", "alerts", "rejects"]))
@kafka_options
@option("--from-start/--from-now", default=True, help="Begin with the oldest message that is kept, or the next one.")
@option("--follow/--no-follow", default=True, help="Wait for more, or stop at the end.")
@config_option
def tail(topic: str, book: BookAddress, from_start: bool, follow: bool) -> None:
    """Print an output topic, one JSON message a line."""
    from streams.service.client import clients

    with suppress(KeyboardInterrupt):
        for message in clients.tail(book.topics(), topic, from_start, follow):
            click.echo(message)
