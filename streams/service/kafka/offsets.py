"""The offsets that ingest's consumer group has committed, which say how far it has read the input."""

from typing import Any

from streams.errors import CrowdixError
from streams.service.kafka.topics import Topics

LOST_INPUT = "See 'Lost input' in docs/recovery.md"


def ingest_group(topics: Topics) -> str:
    """Returns the name of ingest's consumer group."""
    return topics.name("ingest")


def committed_offsets(topics: Topics) -> dict[Any, Any]:
    """Returns ingest's commits by partition. Each has an `offset`, and its topic's id as `metadata`. It blocks."""
    group = ingest_group(topics)
    with topics.cluster.admin() as admin:
        return dict(admin.list_group_offsets({group: None})[group])


def check_offsets(topics: Topics) -> None:
    """Raises if ingest's offsets belong to an earlier topic of the same name, since they would skip new records.

    Such offsets are left by a worker that kept running while an input topic was deleted and made again.
    """
    group = ingest_group(topics)
    for partition, commit in committed_offsets(topics).items():
        topic_id = commit.metadata
        if topic_id and topic_id != topics.ids.get(partition.topic):
            raise CrowdixError(
                f"{partition.topic} was made again, but {group} has offsets of the old one. {LOST_INPUT}"
            )
