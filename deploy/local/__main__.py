"""`make services`: Kafka and Redis in the foreground, until Ctrl-C."""

import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from deploy.local import Kafka, Missing, Redis, Service, StartFailed

_PORT = click.IntRange(1, 65535)


@click.command(context_settings={"show_default": True})
@click.option("--data", type=click.Path(file_okay=False, path_type=Path), default=".services", help="Data and logs.")
@click.option("--kafka-port", type=_PORT, default=9092)
@click.option("--redis-port", type=_PORT, default=6379)
def main(data: Path, kafka_port: int, redis_port: int) -> None:
    """Run Kafka and Redis on the loopback address until Ctrl-C."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            Redis(data / "redis", redis_port) as redis,
            Kafka(data / "kafka", kafka_port) as kafka,
        ):
            click.echo(f"Kafka  {kafka.address}\nRedis  {redis.url}\nData and logs are in {data}. Ctrl-C stops both.")
            _watch(kafka, redis)
    except (Missing, StartFailed) as error:
        raise click.ClickException(str(error)) from error


def _watch(*services: Service) -> None:
    while True:
        for service in services:
            if not service.running:
                raise click.ClickException(f"{service.name} has ended. {service.log_tail()}")
        time.sleep(0.5)


if __name__ == "__main__":
    main()
