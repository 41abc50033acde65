"""`crowdix stress`, which declares or ends a stress period."""

import click

from riskcore.events import StressPeriod
from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.desk import by_option, deliver, login_name
from streams.cli.common.help import command
from streams.cli.common.options import POSITIVE, REASON, config_option, option


@command(example='stress declare --reason "Index down 8%"')
@click.argument("action", type=click.Choice(["declare", "end"]))
@click.option("--reason", type=REASON, help="Why. It goes into the alert and the journal.")
@by_option
@option("--timeout", type=POSITIVE, default=10.0, help="Seconds to wait for the engine.")
@kafka_options
@config_option
def stress(action: str, reason: str | None, by: str | None, timeout: float, book: BookAddress) -> None:
    """Declare a stress period, in which a margin rule releases its buffer, or end one."""
    from streams.sinks.backend import Unconfirmed

    try:
        deliver(book, StressPeriod(active=action == "declare", reason=reason, by=by or login_name()), timeout)
    except Unconfirmed as unconfirmed:
        if not unconfirmed.is_sent:
            raise
        click.echo("Sent, but no engine has answered yet. A stress_period alert confirms it: crowdix tail alerts")
