"""`crowdix run`, which starts a worker of the service."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streams.cli.common.connection import BookAddress, kafka_options, redis_options, replication_options
from streams.cli.common.credentials import secret_option
from streams.cli.common.help import command
from streams.cli.common.inputs import fix_options
from streams.cli.common.options import NAME, POSITIVE, config_option, model_options, option
from streams.security.secret import Secret

if TYPE_CHECKING:
    from streams.sinks.redis_server import RedisServer

LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"


@command(example="run --kafka 127.0.0.1:9092 --book main")
@option("--role", type=click.Choice(["all", "ingest", "engine"]), default="all", help="What this worker does.")
@kafka_options
@replication_options
@redis_options
@option("--host", default="127.0.0.1", help="Address of the board, the API and /metrics.")
@option("--port", type=click.IntRange(0, 65_535), default=8460, help="Their port; 0 takes any free one.")
@secret_option("--http-token", "a token with which HTTP requests may read everything")
@option("--http-users", type=click.Path(path_type=Path), help="Named tokens and their roles; see `crowdix token`.")
@option("--http-operator", metavar="NAME", type=NAME, help="With no tokens, let anyone on loopback act as NAME.")
@option("--http-without-token", is_flag=True, help="Serve beyond loopback to anyone who asks.")
@option("--partitions", type=click.IntRange(1, 1_000), default=1, help="Partitions of an input topic that is created.")
@option(
    "--snapshot-seconds",
    type=POSITIVE,
    default=600.0,
    help="The longest time between snapshots. A busy book takes them sooner.",
)
@option(
    "--retention-days",
    type=click.IntRange(1, 36_500),
    help="How long members' past figures are kept. It holds until it is changed.  [default: 400]",
)
@option("--skip-lost-input", is_flag=True, help="Go on although input was deleted before it was read.")
@option(
    "--skip-event",
    type=click.IntRange(min=1),
    multiple=True,
    metavar="SEQ",
    help="Reject the event on which the engine has failed. Repeatable.",
)
@option("--event-timeout", type=POSITIVE, default=120.0, help="Give up the book after so many seconds on one event.")
@fix_options
@config_option
@model_options
def run(
    book: BookAddress, redis: "RedisServer", host: str, port: int, http_token: Secret | None, **options: Any
) -> None:
    """Run the service on Kafka. It creates missing topics, and checks those that exist.

    Start it again, anywhere, for a standby. Model settings given here are written to the book's journal, and hold
    until they are changed.
    """
    import uvloop

    from streams.security.users import Users
    from streams.service.faust.app import BookApp
    from streams.service.worker import Worker
    from streams.sinks.redis_view import RedisView
    from streams.web.access import Access
    from streams.web.server import serve

    logging.basicConfig(format=LOG_FORMAT)
    logging.getLogger("streams").setLevel(logging.INFO)
    users, operator, without_token = (options.pop(f"http_{name}") for name in ("users", "operator", "without_token"))
    access = Access(token=http_token, users=users and Users(users), without_token=without_token, operator=operator)
    worker = Worker(
        app=click.get_current_context().obj or BookApp(book.name, book.cluster.servers),
        cluster=book.cluster,
        book=book.name,
        new_redis_view=lambda: RedisView(redis, book.name),
        serve_http=lambda monitor: serve(monitor, host, port, access),
        **options,
    )
    uvloop.run(worker.run())
