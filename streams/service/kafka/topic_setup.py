"""Finds, creates and checks a book's topics. These functions use the admin client, and block."""

import time
from typing import Any

import kafka
from kafka.admin import ConfigResource, ConfigResourceType

from streams.errors import CrowdixError
from streams.history.partitions import HISTORY_PARTITIONS
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.replication import USUAL_REPLICAS, Replication
from streams.service.kafka.topics import (
    INPUTS,
    MAX_MESSAGE_BYTES,
    Topics,
    topic_name,
)

HISTORY_DAYS = 400
"""How long the history topic keeps its records, unless `--retention-days` changes that."""

_DAY_MS = 86_400_000
_FOREVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_CONFIGS = {
    **dict.fromkeys(INPUTS, _FOREVER | {"retention.ms": str(14 * _DAY_MS)}),
    "journal": _FOREVER,
    "snapshots": _FOREVER,  # The engine deletes all but the newest few.
    "margins": {"cleanup.policy": "compact", "segment.bytes": str(2**26)},
    # Limited by size and not by age: the last message says how far the engine got, however long ago that was.
    "risk": _FOREVER | {"retention.bytes": str(2**32), "segment.bytes": str(2**28)},
    "alerts": _FOREVER,  # Redis is rebuilt from it.
    "rejects": _FOREVER | {"retention.ms": str(30 * _DAY_MS)},
    "history": _FOREVER | {"retention.ms": str(HISTORY_DAYS * _DAY_MS)},
}
"""Every role, with the settings that its topic is created with."""
_REQUIRED_PARTITIONS = {"journal": 1, "snapshots": 1, "risk": 1, "alerts": 1, "history": len(HISTORY_PARTITIONS)}
"""By role, how many partitions the topic must have. The other topics may have any number."""
_CREATED_CODES = (kafka.errors.NoError.errno, kafka.errors.TopicAlreadyExistsError.errno)
_DESCRIBE_ATTEMPTS = 50

_Description = dict[str, Any]
"""A topic as the admin client describes it, with its `name`, `topic_id` and `partitions`."""


def find_topics(cluster: Cluster, book: str) -> Topics:
    """Returns the topics of an existing book, and raises if there is no such book. It creates nothing."""
    with cluster.admin() as admin:
        described = _describe(admin, book)
    # A book that an older release runs has no history topic.
    required = {topic_name(book, role) for role in _CONFIGS if role != "history"}
    existing = {topic["name"] for topic in described}
    if required - existing:
        raise CrowdixError(f"there is no book {book!r} at {cluster.servers}; check --book, or start `crowdix run`")
    return _as_topics(cluster, book, described)


def ensure_topics(cluster: Cluster, book: str, input_partitions: int = 1) -> Topics:
    """Creates the book's topics that are missing, checks them all, and returns them."""
    roles = {topic_name(book, role): role for role in _CONFIGS}
    partitions = _REQUIRED_PARTITIONS | dict.fromkeys(INPUTS, input_partitions)
    with cluster.admin() as admin:
        existing = {topic["name"] for topic in _describe(admin, book)}
        missing = {
            name: {"num_partitions": partitions.get(role, 1), "configs": _CONFIGS[role]}
            for name, role in sorted(roles.items())
            if name not in existing
        }
        if missing:
            _create(admin, missing, cluster.replication)
        described = _wait_until_described(admin, cluster, book, list(roles))
    for topic in described:
        _check_topic(topic, roles[topic["name"]])
    return _as_topics(cluster, book, described)


def replaced_topics(topics: Topics) -> list[str]:
    """Returns the names of the topics that have been deleted since `topics` was made, even if they were made again."""
    with topics.cluster.admin() as admin:
        current_ids = _ids(_describe(admin, topics.book))
    return [name for name, known_id in topics.ids.items() if current_ids.get(name) != known_id]


def set_history_retention(topics: Topics, days: int) -> None:
    resource = ConfigResource(ConfigResourceType.TOPIC, topics.name("history"), {"retention.ms": str(days * _DAY_MS)})
    with topics.cluster.admin() as admin:
        answer = admin.alter_configs([resource], raise_on_unknown=False)["topic"][resource.name]
    if answer != "OK":
        raise CrowdixError(f"cannot set the retention of {resource.name}: {answer}")


def describe_with_configs(admin: Any, book: str) -> list[_Description]:
    """Returns the admin client's description of each of the book's topics, with its settings added as `config`.

    A topic whose settings the broker does not give is left out.
    """
    described = _describe(admin, book)
    if not described:
        return []
    resources = [ConfigResource(ConfigResourceType.TOPIC, topic["name"]) for topic in described]
    configs = admin.describe_configs(resources, config_filter="all").get("topic", {})
    with_configs = []
    for topic in described:
        if config := configs.get(topic["name"]):
            values = {setting: entry["value"] for setting, entry in config.items()}
            with_configs.append(topic | {"config": values})
    return with_configs


def _describe(admin: Any, book: str) -> list[_Description]:
    """Returns the admin client's description of each of the book's topics that exists and has partitions."""
    names = {topic_name(book, role) for role in _CONFIGS} & set(admin.list_topics())
    if not names:
        return []
    return [topic for topic in admin.describe_topics(sorted(names)) if topic["partitions"]]


def _wait_until_described(admin: Any, cluster: Cluster, book: str, names: list[str]) -> list[_Description]:
    """Returns the book's topics with their settings, as soon as an answer has all of `names`.

    Each broker learns of a new topic in its own time, and the next request may go to another broker.
    """
    for _ in range(_DESCRIBE_ATTEMPTS):
        admin.wait_for_topics(names)
        described = describe_with_configs(admin, book)
        if len(described) == len(names):
            return described
        time.sleep(0.1)
    raise CrowdixError(f"the brokers at {cluster.servers} do not agree on which topics {book!r} has")


def _create(admin: Any, topics: dict[str, dict[str, Any]], replication: Replication) -> None:
    """Creates topics, replicated as for three brokers or, if the cluster turns out to have fewer, as for one.

    It does not count the brokers first, because only the controller is sure to count one that is down at the moment.
    """
    refusals = _try_to_create(admin, topics, replication, brokers=USUAL_REPLICAS)
    if any(refusal["error_code"] == kafka.errors.InvalidReplicationFactorError.errno for refusal in refusals):
        refusals = _try_to_create(admin, topics, replication, brokers=1)
    if refusals:
        refusal = refusals[0]
        reason = refusal["error_message"] or kafka.errors.for_code(refusal["error_code"]).message
        raise CrowdixError(f"cannot create {refusal['name']}: {reason}")


def _try_to_create(
    admin: Any, topics: dict[str, dict[str, Any]], replication: Replication, brokers: int
) -> list[dict[str, Any]]:
    """Asks for the topics, replicated as for that many brokers. Returns the answers for those that were refused."""
    replicas = replication.replicas_among(brokers)
    in_sync = replication.in_sync_among(brokers)
    config = {"min.insync.replicas": str(in_sync), "unclean.leader.election.enable": "false"} if replicas else {}
    replication_factor = replicas or -1  # -1 asks for the brokers' default.
    wanted = {
        name: topic | {"replication_factor": replication_factor, "configs": topic["configs"] | config}
        for name, topic in topics.items()
    }
    answers = admin.create_topics(wanted, raise_errors=False)["topics"]
    return [answer for answer in answers if answer["error_code"] not in _CREATED_CODES]


def _check_topic(topic: _Description, role: str) -> None:
    """Raises if the topic's partitions, cleanup policy or largest record do not suit its role."""
    name = topic["name"]
    config = topic["config"]

    partitions = len(topic["partitions"])
    needed = _REQUIRED_PARTITIONS.get(role, partitions)
    if partitions != needed:
        rule = "its order matters: it must have one" if needed == 1 else f"each has its own use: it must have {needed}"
        raise CrowdixError(f"{name} has {partitions} partitions, but {rule}")

    policy = _CONFIGS[role]["cleanup.policy"]
    if config["cleanup.policy"] != policy:
        raise CrowdixError(f"{name} has cleanup.policy={config['cleanup.policy']}; set it to {policy}")

    if role not in INPUTS and int(config["max.message.bytes"]) < MAX_MESSAGE_BYTES:
        raise CrowdixError(f"{name} has max.message.bytes={config['max.message.bytes']}; raise it to {2**20}")


def _as_topics(cluster: Cluster, book: str, described: list[_Description]) -> Topics:
    partitions = {topic["name"]: len(topic["partitions"]) for topic in described}
    return Topics(cluster, book, _ids(described), partitions)


def _ids(described: list[_Description]) -> dict[str, str]:
    """Returns each topic's id by name. Raises if the brokers are too old to give ids."""
    if not all(topic.get("topic_id") for topic in described):
        raise CrowdixError(
            "the topics have no ids: Crowdix needs Kafka 2.8 or later, also as the inter.broker.protocol.version"
        )
    return {topic["name"]: str(topic["topic_id"]) for topic in described}
