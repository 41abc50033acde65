"""Whether a topic is still the one that a worker started on. One that is made again has a new id, and new offsets.

aiokafka fetches by name and knows no ids, so this is the first version of Kafka's Metadata request that has them.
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

_TEXT, _NUMBERS, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)


class _Id:
    @staticmethod
    def encode(value: uuid.UUID) -> bytes:
        return value.bytes

    @staticmethod
    def decode(data: BytesIO) -> uuid.UUID:
        return uuid.UUID(bytes=data.read(16))


_BROKERS = CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
_PARTITIONS = CompactArray(
    *[("error", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32)],
    *[("replicas", _NUMBERS), ("in_sync", _NUMBERS), ("offline", _NUMBERS), _TAGS],
)
_TOPICS = CompactArray(
    *[("error", Int16), ("name", _TEXT), ("id", _Id), ("internal", Boolean)],
    *[("partitions", _PARTITIONS), ("operations", Int32), _TAGS],
)


class _MetadataResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        *[("throttle_ms", Int32), ("brokers", _BROKERS), ("cluster", _TEXT), ("controller", Int32)],
        *[("topics", _TOPICS), ("operations", Int32), _TAGS],
    )


class _Version10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _MetadataResponse
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Id), ("name", _TEXT), _TAGS)),
        *[("create", Boolean), ("cluster_operations", Boolean), ("topic_operations", Boolean), _TAGS],
    )


class _MetadataRequest(Request[_Version10]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: Iterable[str]) -> None:
        self._topics = [(uuid.UUID(int=0), name, dict[int, bytes]()) for name in names]

    def build(self, version: Any) -> Any:
        return version(self._topics, False, False, False, {})


async def check_ids(consumer: Any, topics: Topics, partitions: Iterable[Any]) -> None:
    """Asks the leaders of these partitions, who know best, on the connection that no fetch is waiting on."""
    client, names = consumer._client, dict[int, set[str]]()
    for partition in partitions:
        leader = client.cluster.leader_for_partition(partition)
        names.setdefault(client.get_random_node() if leader in (None, -1) else leader, set()).add(partition.topic)
    for node, led in names.items():
        for _, name, found, *_ in (
            await client.send(node, _MetadataRequest(led), group=ConnectionGroup.COORDINATION)
        ).topics:
            if not found.int:
                raise TimeoutError(f"broker {node} does not know {name}")  # It may only be behind.
            if str(found) != topics.ids[name]:
                raise CrowdixError(f"{name} was made again while this worker ran. {LOST_INPUT}")
