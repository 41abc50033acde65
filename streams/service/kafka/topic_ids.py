"""Checks that a topic is still the one that the worker started on.

A topic that is deleted and made again has a new id, and its offsets start over. aiokafka fetches by name and knows no
ids, so this module defines version 10 of Kafka's Metadata request, the first that has them.
"""

import uuid
from collections.abc import Iterable
from io import BytesIO
from typing import Any

from aiokafka.client import ConnectionGroup
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

from streams.errors import CrowdixError
from streams.service.kafka.offsets import LOST_INPUT
from streams.service.kafka.topics import Topics

_METADATA_API_KEY = 3
_METADATA_VERSION = 10
_NO_LEADER = (None, -1)
"""What aiokafka gives as the leader of a partition that it does not know, and of one that has none."""

_TEXT = CompactString("utf-8")
_NUMBERS = CompactArray(Int32)
_TAGS = ("tags", TaggedFields)


class _UuidField:
    """The protocol's UUID type, which aiokafka lacks."""

    @staticmethod
    def encode(value: uuid.UUID) -> bytes:
        return value.bytes

    @staticmethod
    def decode(data: BytesIO) -> uuid.UUID:
        return uuid.UUID(bytes=data.read(16))


_BROKERS = CompactArray(
    ("node", Int32),
    ("host", _TEXT),
    ("port", Int32),
    ("rack", _TEXT),
    _TAGS,
)
_PARTITIONS = CompactArray(
    ("error", Int16),
    ("number", Int32),
    ("leader", Int32),
    ("epoch", Int32),
    ("replicas", _NUMBERS),
    ("in_sync", _NUMBERS),
    ("offline", _NUMBERS),
    _TAGS,
)
_TOPICS = CompactArray(
    ("error", Int16),
    ("name", _TEXT),
    ("id", _UuidField),
    ("internal", Boolean),
    ("partitions", _PARTITIONS),
    ("operations", Int32),
    _TAGS,
)


class _MetadataResponseV10(Response):  # type: ignore[misc]
    API_KEY = _METADATA_API_KEY
    API_VERSION = _METADATA_VERSION
    SCHEMA = Schema(
        ("throttle_ms", Int32),
        ("brokers", _BROKERS),
        ("cluster", _TEXT),
        ("controller", Int32),
        ("topics", _TOPICS),
        ("operations", Int32),
        _TAGS,
    )


class _MetadataRequestV10(RequestStruct):  # type: ignore[misc]
    API_KEY = _METADATA_API_KEY
    API_VERSION = _METADATA_VERSION
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _MetadataResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _UuidField), ("name", _TEXT), _TAGS)),
        ("create", Boolean),
        ("cluster_operations", Boolean),
        ("topic_operations", Boolean),
        _TAGS,
    )


class _MetadataRequest(Request[_MetadataRequestV10]):  # type: ignore[misc]
    """A request for the metadata of the named topics. It creates no topic, and asks for no permissions."""

    API_KEY = _METADATA_API_KEY

    def __init__(self, names: Iterable[str]) -> None:
        self._topics = [(uuid.UUID(int=0), name, dict[int, bytes]()) for name in names]

    def build(self, request_type: Any) -> Any:
        return request_type(self._topics, False, False, False, {})


async def check_ids(consumer: Any, topics: Topics, partitions: Iterable[Any]) -> None:
    """Raises `CrowdixError` if the topic of one of these partitions has another id than the one in `topics`.

    It asks the partitions' leaders, which know best. A broker that does not know the topic may only be behind, so that
    raises a `TimeoutError`, which is transient.
    """
    client = consumer._client
    for node_id, names in _topics_by_leader(client, partitions).items():
        # No fetch is waiting on the connection for coordination.
        response = await client.send(node_id, _MetadataRequest(names), group=ConnectionGroup.COORDINATION)
        for _, name, topic_id, *_ in response.topics:
            if not topic_id.int:
                raise TimeoutError(f"broker {node_id} does not know {name}")
            if str(topic_id) != topics.ids[name]:
                raise CrowdixError(f"{name} was made again while this worker ran. {LOST_INPUT}")


def _topics_by_leader(client: Any, partitions: Iterable[Any]) -> dict[int, set[str]]:
    """Groups the partitions' topic names by the broker to ask: the leader, or any broker if there is none."""
    names: dict[int, set[str]] = {}
    for partition in partitions:
        node_id = client.cluster.leader_for_partition(partition)
        if node_id in _NO_LEADER:
            node_id = client.get_random_node()
        names.setdefault(node_id, set()).add(partition.topic)
    return names
