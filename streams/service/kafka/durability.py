"""Finds the settings by which a book's topics could lose records that they have acknowledged."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from streams.service.kafka.replication import Replication
from streams.service.kafka.topic_setup import describe_with_configs
from streams.service.kafka.topics import Topics

_RETENTION = ("retention.ms", "retention.bytes")
_MUST_BE_UNLIMITED = {"journal": _RETENTION, "snapshots": _RETENTION, "alerts": _RETENTION, "risk": ("retention.ms",)}
"""By a topic's role, the retention limits that could delete what a recovery needs."""


class DurabilityProblem(NamedTuple):
    """One setting by which one topic could lose records."""

    topic: str
    setting: str
    """The setting's name in Kafka, or `replicas` for the replication factor."""
    message: str
    """The warning for the operator."""


def durability_problems(topics: Topics) -> list[DurabilityProblem]:
    """Returns the problems of all the book's topics. It blocks, and raises `CrowdixError` if the brokers are down."""
    with topics.cluster.admin() as admin:
        described = describe_with_configs(admin, topics.book)
        brokers = {broker["broker_id"] for broker in admin.describe_cluster()["brokers"]}
    # Before Kafka 4, a broker that is down is known only by the replicas that it has.
    for topic in described:
        for partition in topic["partitions"]:
            brokers.update(partition["replica_nodes"])

    problems = []
    for topic in described:
        name = topic["name"]
        found = [*_replication_problems(topic, topics.cluster.replication, len(brokers)), *_retention_problems(topic)]
        for setting, complaint in found:
            problems.append(DurabilityProblem(name, setting, f"{name} has {complaint}. See docs/cluster.md"))
    return problems


def _replication_problems(topic: Mapping[str, Any], wanted: Replication, brokers: int) -> Iterator[tuple[str, str]]:
    """Yields each setting by which the topic keeps too few copies, and what is wrong with it."""
    config = topic["config"]

    replicas = min(len(partition["replica_nodes"]) for partition in topic["partitions"])
    least = wanted.replicas_among(brokers) or 1
    if replicas < least:
        yield "replicas", f"a replication factor of {replicas}, not {least}: a lost broker can stop the book or lose it"

    in_sync = int(config["min.insync.replicas"])
    least = wanted.in_sync_among(brokers) or 1
    if in_sync < least:
        yield "min.insync.replicas", f"min.insync.replicas={in_sync}, not {least}: a write counts with too few copies"

    unclean = "unclean.leader.election.enable"
    if replicas > 1 and config[unclean] == "true":
        yield unclean, f"{unclean}=true: a broker that lacks the last writes may become its leader"


def _retention_problems(topic: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yields each retention limit that the topic has and must not have, and what is wrong with it."""
    role = topic["name"].rpartition(".")[2]
    for setting in _MUST_BE_UNLIMITED.get(role, ()):
        limit = int(topic["config"][setting])
        if limit >= 0:
            yield setting, f"{setting}={limit}: a recovery may need what that deletes, so set it to -1"
