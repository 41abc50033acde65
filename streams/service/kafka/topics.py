"""A book's topics: their names, how they must be set up, and reading one to its end."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import kafka
from aiokafka import ConsumerRecord, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType

from streams.errors import CrowdixError
from streams.history.partitions import HISTORY_PARTITIONS
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.failures import PATIENCE_SECONDS
from streams.service.kafka.replication import USUAL_REPLICAS, Replication

Found = TypeVar("Found")

INPUTS = ("trades", "prices", "control")
OUTPUTS = ("margins", "risk", "alerts", "rejects")
MAX_MESSAGE_BYTES = 1_000_000
"""The most that Crowdix writes in one record. Kafka's default allows it."""
HISTORY_DAYS = 400

_DAY_MS = 86_400_000
_FOREVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_CONFIGS = {
    **dict.fromkeys(INPUTS, _FOREVER | {"retention.ms": str(14 * _DAY_MS)}),
    "journal": _FOREVER,
    "snapshots": _FOREVER,  # The engine deletes all but the newest few.
    "margins": {"cleanup.policy": "compact", "segment.bytes": str(2**26)},
    # By size and not by age: the last message says how far the engine got, however long ago that was.
    "risk": _FOREVER | {"retention.bytes": str(2**32), "segment.bytes": str(2**28)},
    "alerts": _FOREVER,  # Redis is rebuilt from it.
    "rejects": _FOREVER | {"retention.ms": str(30 * _DAY_MS)},
    "history": _FOREVER | {"retention.ms": str(HISTORY_DAYS * _DAY_MS)},
}
_PARTITIONS = {"journal": 1, "snapshots": 1, "risk": 1, "alerts": 1, "history": len(HISTORY_PARTITIONS)}
_CREATED = (kafka.errors.NoError.errno, kafka.errors.TopicAlreadyExistsError.errno)
_LOOKS = 50


def topic_name(book: str, role: str) -> str:
    return f"crowdix.{book}.{role}"


@dataclass(frozen=True)
class Topics:
    """The topics of one book, known to exist."""

    cluster: Cluster
    book: str
    ids: dict[str, str]
    """By topic name. A topic that is deleted and made again has a new id, and its offsets mean something else."""
    partitions: dict[str, int] = field(default_factory=dict)

    def name(self, role: str) -> str:
        return topic_name(self.book, role)

    def partition(self, role: str) -> TopicPartition:
        return TopicPartition(self.name(role), 0)

    def id(self, role: str) -> str:
        return self.ids[self.name(role)]

    async def bounds(self, role: str, number: int = 0) -> range:
        """The offsets that are kept, up to the true end: past any transaction that is still open."""
        async with self.cluster.consumer(isolation_level="read_uncommitted") as consumer:
            return range(*await bounds(consumer, TopicPartition(self.name(role), number)))

    async def write(
        self, producer: Any, role: str, records: Iterable[bytes], on_each: Callable[[], None] = lambda: None
    ) -> list[int]:
        """Returns their offsets. One at a time: a record must never land after a failed one."""
        offsets = []
        for record in records:
            async with asyncio.timeout(PATIENCE_SECONDS):
                offsets.append((await producer.send_and_wait(self.name(role), record, partition=0)).offset)
            on_each()
        return offsets

    async def read(self, role: str, start: int, end: int, number: int = 0) -> AsyncGenerator[ConsumerRecord, None]:
        """The committed records between two offsets. It waits until a transaction that is open there is decided.

        It holds a consumer, so close it if it may be left unfinished.
        """
        partition = TopicPartition(self.name(role), number)
        async with self.cluster.consumer(fetch_max_wait_ms=50) as consumer:
            consumer.assign([partition])
            async for record in read_between(consumer, partition, start, end):
                yield record

    async def last(self, role: str, parse: Callable[[Any], Found | None]) -> tuple[Found | None, int]:
        """The last committed record of which `parse` makes something, and the topic's first offset."""
        kept, found = await self.bounds(role), list[Found]()
        end, window = kept.stop, 16
        while end > kept.start and not found:
            start = max(kept.start, end - window)
            found = [each async for record in self.read(role, start, end) if (each := parse(record))]
            end, window = start, window * 4
        return found[-1] if found else None, kept.start


def find_topics(cluster: Cluster, book: str) -> Topics:
    with cluster.admin() as admin:
        described = _describe(admin, book)
    # A book that an older release runs has no history.
    if {topic_name(book, role) for role in _CONFIGS.keys() - {"history"}} - {topic["name"] for topic in described}:
        raise CrowdixError(f"there is no book {book!r} at {cluster.servers}; check --book, or start `crowdix run`")
    return _topics(cluster, book, described)


def replaced_topics(topics: Topics) -> list[str]:
    """Those that have since been deleted, whether or not they were made again."""
    with topics.cluster.admin() as admin:
        now = _ids(_describe(admin, topics.book))
    return [name for name, known in topics.ids.items() if now.get(name) != known]


def ensure_topics(cluster: Cluster, book: str, input_partitions: int = 1) -> Topics:
    """Creates the topics that are missing, and checks them all."""
    roles = {topic_name(book, role): role for role in _CONFIGS}
    partitions = _PARTITIONS | dict.fromkeys(INPUTS, input_partitions)
    with cluster.admin() as admin:
        missing = {
            name: {"num_partitions": partitions.get(roles[name], 1), "configs": _CONFIGS[roles[name]]}
            for name in sorted(roles.keys() - {topic["name"] for topic in _describe(admin, book)})
        }
        if missing:
            _create(admin, missing, cluster.replication)
        # Each broker learns of a new topic in its own time, and the next request may go to another.
        for _ in range(_LOOKS):
            admin.wait_for_topics(list(roles))
            if len(described := describe_with_configs(admin, book)) == len(roles):
                break
            time.sleep(0.1)
        else:
            raise CrowdixError(f"the brokers at {cluster.servers} do not agree on which topics {book!r} has")
    for topic in described:
        _check(topic["name"], roles[topic["name"]], len(topic["partitions"]), topic["config"])
    return _topics(cluster, book, described)


def keep_history(topics: Topics, days: int) -> None:
    resource = ConfigResource(ConfigResourceType.TOPIC, topics.name("history"), {"retention.ms": str(days * _DAY_MS)})
    with topics.cluster.admin() as admin:
        answer = admin.alter_configs([resource], raise_on_unknown=False)["topic"][resource.name]
    if answer != "OK":
        raise CrowdixError(f"cannot set the retention of {resource.name}: {answer}")


def describe_with_configs(admin: Any, book: str) -> list[dict[str, Any]]:
    """The book's topics as the admin client describes them, each with its settings as `config`."""
    described = _describe(admin, book)
    resources = [ConfigResource(ConfigResourceType.TOPIC, topic["name"]) for topic in described]
    configs = admin.describe_configs(resources, config_filter="all").get("topic", {}) if resources else {}
    return [
        topic | {"config": {key: entry["value"] for key, entry in config.items()}}
        for topic in described
        if (config := configs.get(topic["name"]))
    ]


def _create(admin: Any, topics: dict[str, dict[str, Any]], replication: Replication) -> None:
    """Asks as if there were three brokers. Only the controller is sure to count one that is down just now."""
    for brokers in (USUAL_REPLICAS, 1):
        replicas, in_sync = replication.replicas_among(brokers), replication.in_sync_among(brokers)
        config = {"min.insync.replicas": str(in_sync), "unclean.leader.election.enable": "false"} if replicas else {}
        wanted = {
            name: topic | {"replication_factor": replicas or -1, "configs": topic["configs"] | config}
            for name, topic in topics.items()
        }
        answers = admin.create_topics(wanted, raise_errors=False)["topics"]
        refused = [each for each in answers if each["error_code"] not in _CREATED]
        if not any(each["error_code"] == kafka.errors.InvalidReplicationFactorError.errno for each in refused):
            break
    for each in refused:
        reason = each["error_message"] or kafka.errors.for_code(each["error_code"]).message
        raise CrowdixError(f"cannot create {each['name']}: {reason}")


def _describe(admin: Any, book: str) -> list[dict[str, Any]]:
    names = {topic_name(book, role) for role in _CONFIGS} & set(admin.list_topics())
    return [topic for topic in admin.describe_topics(sorted(names)) if topic["partitions"]] if names else []


def _topics(cluster: Cluster, book: str, described: list[dict[str, Any]]) -> Topics:
    return Topics(cluster, book, _ids(described), {topic["name"]: len(topic["partitions"]) for topic in described})


def _ids(described: list[dict[str, Any]]) -> dict[str, str]:
    if not all(topic.get("topic_id") for topic in described):
        raise CrowdixError(
            "the topics have no ids: Crowdix needs Kafka 2.8 or later, also as the inter.broker.protocol.version"
        )
    return {topic["name"]: str(topic["topic_id"]) for topic in described}


def _check(name: str, role: str, partitions: int, config: dict[str, str]) -> None:
    wanted = _CONFIGS[role]
    if partitions != (needed := _PARTITIONS.get(role, partitions)):
        must = "its order matters: it must have one" if needed == 1 else f"each has its own use: it must have {needed}"
        raise CrowdixError(f"{name} has {partitions} partitions, but {must}")
    if config["cleanup.policy"] != wanted["cleanup.policy"]:
        raise CrowdixError(
            f"{name} has cleanup.policy={config['cleanup.policy']}; set it to {wanted['cleanup.policy']}"
        )
    if role not in INPUTS and int(config["max.message.bytes"]) < MAX_MESSAGE_BYTES:
        raise CrowdixError(f"{name} has max.message.bytes={config['max.message.bytes']}; raise it to {2**20}")


async def read_between(
    consumer: Any, partition: TopicPartition, start: int, end: int
) -> AsyncGenerator[ConsumerRecord, None]:
    consumer.seek(partition, start)
    # By position, since the last offsets may belong to transactions' markers, which are not delivered.
    while await consumer.position(partition) < end:
        for record in (await consumer.getmany(timeout_ms=50)).get(partition, ()):
            if record.offset < end:
                yield record


async def bounds(consumer: Any, partition: TopicPartition) -> tuple[int, int]:
    """The first offset that is still kept, and the one after the last."""
    first, end = await consumer.beginning_offsets([partition]), await consumer.end_offsets([partition])
    return first[partition], end[partition]
