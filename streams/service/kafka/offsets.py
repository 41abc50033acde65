"""How far ingest has got, as its consumer group has it."""

from typing import Any

from streams.errors import CrowdixError
from streams.service.kafka.topics import Topics

LOST_INPUT = "See 'Lost input' in docs/recovery.md"


def ingest_group(topics: Topics) -> str:
    return topics.name("ingest")


def committed_offsets(topics: Topics) -> dict[Any, Any]:
    """By partition, how far ingest has got (`offset`), and in the topic with which id (`metadata`)."""
    group = ingest_group(topics)
    with topics.cluster.admin() as admin:
        return dict(admin.list_group_offsets({group: None})[group])


def check_offsets(topics: Topics) -> None:
    """A worker that ran on while an input topic was made again has committed offsets that would skip new records."""
    group = ingest_group(topics)
    for partition, offset in committed_offsets(topics).items():
        if offset.metadata and offset.metadata != topics.ids.get(partition.topic):
            raise CrowdixError(
                f"{partition.topic} was made again, but {group} has offsets of the old one. {LOST_INPUT}"
            )
