"""`make services` and `make stack`: servers in the foreground, until Ctrl-C."""

import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import click

from deploy.local import Kafka, Missing, Redis, Service, StartFailed
from deploy.local.stack import Ports, Stack, check_installed

_PORT = click.IntRange(1, 65535)
_WATCH_SECONDS = 0.5


@click.command(context_settings={"show_default": True})
@click.option("--data", type=click.Path(file_okay=False, path_type=Path), default=".services", help="Data and logs.")
@click.option("--kafka-port", type=_PORT, default=9092)
@click.option("--redis-port", type=_PORT, default=6379)
@click.option("--stack", "whole_stack", is_flag=True, help="Also run Crowdix, Prometheus, Alertmanager and a pager.")
@click.option("--feed/--no-feed", default=True, help="Send the stack a simulated market.")
@click.option("--crowdix-port", type=_PORT, default=8460)
@click.option("--prometheus-port", type=_PORT, default=9090)
@click.option("--alertmanager-port", type=_PORT, default=9093)
def main(data: Path, kafka_port: int, redis_port: int, whole_stack: bool, feed: bool, **ports: int) -> None:
    """Run Kafka and Redis, or the whole stack, on the loopback address until Ctrl-C."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), ExitStack() as running:
            if whole_stack:
                check_installed()
            redis = running.enter_context(Redis(data / "redis", redis_port))
            kafka = running.enter_context(Kafka(data / "kafka", kafka_port))
            click.echo(f"Kafka  {kafka.address}\nRedis  {redis.url}\nData and logs are in {data}. Ctrl-C stops all.")
            if whole_stack:
                stack = Stack(data, kafka.address, redis.url, Ports(**ports))
                stack.crowdix.arguments += ["--http-operator", "local"]
                running.enter_context(stack)
                _show(stack, feed, [kafka, redis, *stack.services])
            else:
                while True:
                    _watch([kafka, redis])
    except (Missing, StartFailed) as error:
        raise click.ClickException(str(error)) from error


def _show(stack: Stack, with_feed: bool, services: Sequence[Service]) -> None:
    """Prints the stack's addresses, and then its pages as they come, until Ctrl-C or until a service ends."""
    click.echo(f"Board         {stack.crowdix.url}\nPrometheus    {stack.prometheus.url}")
    click.echo(f"Alertmanager  {stack.alertmanager.url}\nPages appear below.")
    feed = stack.start_feed() if with_feed else None
    while True:
        _watch(services)
        for page in stack.pager.new_pages():
            click.echo(f"{time.strftime('%H:%M:%S')} {page}")
        if feed and feed.poll() is not None:
            click.echo(f"The simulated market has ended; see {stack.feed_log}", err=True)
            feed = None


def _watch(services: Sequence[Service]) -> None:
    """Raises if one of the services has ended, and otherwise sleeps until it is time to check again."""
    for service in services:
        if not service.running:
            raise click.ClickException(f"{service.name} has ended. {service.log_tail()}")
    time.sleep(_WATCH_SECONDS)


if __name__ == "__main__":
    main()
