"""`crowdix run`."""

import logging
from typing import Any

import click

from streams.cli.connection import kafka_options
from streams.cli.options import config_option, model_options, option


@click.command()
@option("--role", type=click.Choice(["all", "ingest", "engine"]), default="all", help="What this worker does.")
@kafka_options
@option("--redis", default="redis://127.0.0.1:6379", metavar="URL", help="Where alerts and open calls go.")
@option("--host", default="127.0.0.1", help="Address of the board, the API and /metrics.")
@option("--port", type=click.IntRange(0, 65_535), default=8460, help="Their port; 0 takes any free one.")
@option("--partitions", type=click.IntRange(1, 1_000), default=1, help="Partitions of an input topic that is created.")
@option(
    "--snapshot-seconds",
    type=click.FloatRange(min=0, min_open=True),
    default=600.0,
    help="The longest time between snapshots. A busy book takes them sooner.",
)
@option("--skip-lost-input", is_flag=True, help="Go on although input was deleted before it was read.")
@config_option
@model_options
def run(redis: str, host: str, port: int, **options: Any) -> None:
    """Run the service on Kafka. It creates missing topics, and checks those that exist.

    Start it again, anywhere, for a standby. Model settings given here are written to the book's journal, and hold
    until they are changed.
    """
    import uvloop

    from streams.kafka.service import Worker
    from streams.sinks.redis_view import RedisView
    from streams.web import serve

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("streams").setLevel(logging.INFO)
    worker = Worker(
        new_redis_view=lambda: RedisView(redis, options["book"]),
        serve_http=lambda monitor: serve(monitor, host, port),
        **options,
    )
    uvloop.run(worker.run())
