"""The options of every command that talks to Kafka or Redis."""

import asyncio
import functools
import logging
import re
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.core import ParameterSource

from streams.cli.common.credentials import secret_option, tls_options
from streams.cli.common.options import Command, option, stacked
from streams.cli.common.terminal import note
from streams.errors import InputError
from streams.security.secret import Secret
from streams.security.tls import Tls

if TYPE_CHECKING:
    from streams.service.kafka.cluster import Cluster
    from streams.service.kafka.topics import Topics

Found = TypeVar("Found")

# A book's name goes into topic names and Redis keys. No dot, so that one book's topics cannot pass for another's.
_BOOK = re.compile(r"[A-Za-z0-9_-]{1,100}")
_BROKER = re.compile(r"([\w.-]+|\[[\w:.%]+\])(:\d{1,5})?")
_MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN")
_PASSWORD_IN_URL = re.compile(r"//[^@]*:.*@")
_LOCAL_REDIS = "redis://127.0.0.1:6379"


@dataclass(frozen=True)
class BookAddress:
    """A running book's Kafka cluster and name. Kafka's clients are slow to import, so the methods import them."""

    cluster: "Cluster"
    name: str

    def topics(self, *, create: bool = False) -> "Topics":
        """Returns the book's topics. With `create`, it makes the missing ones and prints any durability problem.

        It is meant for a command, which from then on avoids any broker that is frozen or down at this point.
        """
        from streams.service.kafka.durability import durability_problems
        from streams.service.kafka.topic_setup import ensure_topics, find_topics

        topics = (ensure_topics if create else find_topics)(self.cluster.with_reachable_servers(), self.name)
        for problem in durability_problems(topics) if create else ():
            note(problem.message)
        return topics

    def read(self, job: "Callable[[Topics], Coroutine[Any, Any, Found]]") -> Found:
        """Runs an async `job` on the book's topics, and returns its result. Kafka's errors become `CrowdixError`."""
        with self.cluster.translating_errors():
            return asyncio.run(job(self.topics()))


def _check_book(_context: click.Context, _parameter: click.Parameter, book: str) -> str:
    if not _BOOK.fullmatch(book):
        raise click.BadParameter(f"{book!r} must be 1 to 100 letters, digits, hyphens or underscores")
    return book


def _check_brokers(_context: click.Context, _parameter: click.Parameter, servers: str) -> str:
    brokers = [broker.strip() for broker in servers.split(",")]
    if not all(map(_BROKER.fullmatch, brokers)):
        # The error does not quote the value, which may be a URL with a password.
        raise InputError("--kafka must be HOST:PORT, or several with commas between")
    return ",".join(brokers)


def _check_redis_url(context: click.Context, _parameter: click.Parameter, url: str) -> str:
    """Refuses a URL with a password on the command line. A variable or the config file may have one."""
    if context.get_parameter_source("redis") is ParameterSource.COMMANDLINE and _PASSWORD_IN_URL.search(url):
        raise InputError("any user can read a password in --redis; set CROWDIX_REDIS_PASSWORD or --redis-password-file")
    return url


def kafka_options(command: Command) -> Command:
    """Adds --kafka, --book and the options for TLS and SASL. The command gets `book`, a `BookAddress`."""

    @functools.wraps(command)
    def collect(
        kafka: str,
        book: str,
        kafka_tls: bool,
        tls: Tls | None,
        kafka_user: str | None,
        kafka_password: Secret | None,
        kafka_mechanism: str,
        kafka_plaintext_password: bool,
        **arguments: Any,
    ) -> Any:
        from streams.service.kafka.cluster import Cluster, Login

        tls = tls or (Tls() if kafka_tls else None)
        login = Login(kafka_mechanism, kafka_user, kafka_password) if kafka_user and kafka_password else None
        if (kafka_user or kafka_password) and not login:
            raise InputError("--kafka-user goes together with CROWDIX_KAFKA_PASSWORD or --kafka-password-file")
        # Also on loopback: the first broker names the others, and they may be anywhere.
        if login and not tls and not kafka_plaintext_password:
            raise InputError(
                "the Kafka password would be used without TLS; pass --kafka-tls, or --kafka-plaintext-password"
            )
        # The clients log every retry. What matters reaches us as an exception, and is reported once.
        for library in ("aiokafka", "kafka"):
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        return command(book=BookAddress(Cluster(kafka, tls.context() if tls else None, login), book), **arguments)

    return stacked(
        option(
            "--kafka",
            default="127.0.0.1:9092",
            metavar="HOST:PORT",
            callback=_check_brokers,
            help="Brokers, with commas between.",
        ),
        option("--book", default="main", callback=_check_book, help="The book's name."),
        option("--kafka-tls", is_flag=True, help="Use TLS. --kafka-ca and --kafka-cert imply it."),
        tls_options("kafka"),
        option("--kafka-user", help="Log in by SASL as this user."),
        secret_option("--kafka-password", "the user's password"),
        option("--kafka-mechanism", type=click.Choice(_MECHANISMS), default=_MECHANISMS[0], help="How to log in."),
        option("--kafka-plaintext-password", is_flag=True, help="Log in although the link has no TLS."),
    )(collect)


def replication_options(command: Command) -> Command:
    """Adds --replicas and --min-in-sync to a command that creates topics. It goes below `kafka_options`."""

    @functools.wraps(command)
    def collect(book: BookAddress, replicas: int | None, min_in_sync: int | None, **arguments: Any) -> Any:
        from streams.service.kafka.replication import Replication

        if replicas and min_in_sync and min_in_sync > replicas:
            raise InputError(f"--min-in-sync {min_in_sync} is more than --replicas {replicas}: no write could succeed")
        cluster = replace(book.cluster, replication=Replication(replicas, min_in_sync))
        return command(book=replace(book, cluster=cluster), **arguments)

    count = click.IntRange(1, 100)
    return stacked(
        option("--replicas", type=count, help="Copies of each topic.  [default: 3, given three brokers]"),
        option("--min-in-sync", type=count, help="Copies that a write needs.  [default: 2, given three replicas]"),
    )(collect)


def redis_options(command: Command) -> Command:
    """Adds --redis and the options for its password and TLS. The command gets `redis`, a `RedisServer`."""

    @functools.wraps(command)
    def collect(
        redis: str, redis_password: Secret | None, tls: Tls | None, redis_plaintext_password: bool, **arguments: Any
    ) -> Any:
        from streams.sinks.redis_server import RedisServer

        return command(redis=RedisServer(redis, redis_password, tls, redis_plaintext_password), **arguments)

    return stacked(
        option(
            "--redis",
            default=_LOCAL_REDIS,
            metavar="URL",
            callback=_check_redis_url,
            show_default=False,  # Click would show the URL from --config, password and all.
            help="Where alerts and open calls go: redis[s]://[USER@]HOST:PORT[/DB], or "
            f"redis[s]+sentinel://HOST:PORT,HOST:PORT/SERVICE[/DB].  [default: {_LOCAL_REDIS}]",
        ),
        secret_option("--redis-password", "the Redis password"),
        tls_options("redis"),
        option("--redis-plaintext-password", is_flag=True, help="Send the password to another machine without TLS."),
    )(collect)
