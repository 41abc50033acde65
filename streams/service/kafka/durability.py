"""The ways in which a book's topics could lose what they have acknowledged."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from streams.service.kafka.replication import Replication
from streams.service.kafka.topics import Topics, describe_with_configs

_RETENTION = ("retention.ms", "retention.bytes")
_KEPT_WHOLE = {"journal": _RETENTION, "snapshots": _RETENTION, "alerts": _RETENTION, "risk": ("retention.ms",)}


class DurabilityProblem(NamedTuple):
    topic: str
    setting: str
    """As Kafka names it, or `replicas`."""
    sentence: str


def durability_problems(topics: Topics) -> list[DurabilityProblem]:
    """It blocks, and raises `CrowdixError` while the brokers are away."""
    with topics.cluster.admin() as admin:
        described = describe_with_configs(admin, topics.book)
        brokers = {broker["broker_id"] for broker in admin.describe_cluster()["brokers"]}
    # Before Kafka 4, a broker that is down is known only by the replicas that it has.
    brokers |= {broker for topic in described for each in topic["partitions"] for broker in each["replica_nodes"]}
    return [
        DurabilityProblem(topic["name"], setting, f"{topic['name']} has {complaint}. See docs/cluster.md")
        for topic in described
        for setting, complaint in (
            *_of_replication(topic, topics.cluster.replication, len(brokers)),
            *_of_retention(topic),
        )
    ]


def _of_replication(topic: Mapping[str, Any], wanted: Replication, brokers: int) -> Iterator[tuple[str, str]]:
    replicas, config = min(len(each["replica_nodes"]) for each in topic["partitions"]), topic["config"]
    if replicas < (least := wanted.replicas_among(brokers) or 1):
        yield "replicas", f"a replication factor of {replicas}, not {least}: a lost broker can stop the book or lose it"
    if (in_sync := int(config["min.insync.replicas"])) < (least := wanted.in_sync_among(brokers) or 1):
        yield "min.insync.replicas", f"min.insync.replicas={in_sync}, not {least}: a write counts with too few copies"
    if replicas > 1 and config[unclean := "unclean.leader.election.enable"] == "true":
        yield unclean, f"{unclean}=true: a broker that lacks the last writes may become its leader"


def _of_retention(topic: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for setting in _KEPT_WHOLE.get(topic["name"].rpartition(".")[2], ()):
        if int(limit := topic["config"][setting]) >= 0:
            yield setting, f"{setting}={limit}: a recovery may need what that deletes, so set it to -1"
