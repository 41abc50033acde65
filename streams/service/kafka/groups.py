"""Consumer groups in which one member does all the work, and the others wait to take it over."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

# Six seconds is the shortest session that brokers allow by default.
GROUP_TIMING = {"session_timeout_ms": 6_000, "heartbeat_interval_ms": 500, "rebalance_timeout_ms": 6_000}
LEASE_SECONDS = 5.0
"""How long a worker counts as keeping up after its last commit. The lease runs out before its group's session does."""


def all_to_one(claim: Callable[[], bytes], on_claims: Callable[[Collection[bytes]], None] = lambda _: None) -> type:
    """Returns an assignor that gives every partition to the member with the highest claim.

    Each member calls `claim` as it joins a rebalance. Claims are compared as bytes, and member ids break a tie.
    Afterwards `on_claims` is called, with every member's claim in the winner and with none in the others.
    """

    class Incumbent(RoundRobinPartitionAssignor):  # type: ignore[misc]
        name = "crowdix-incumbent"

        @classmethod
        def metadata(cls, subscribed: Iterable[str]) -> Any:
            return ConsumerProtocolMemberMetadata(0, list(subscribed), claim())

        @classmethod
        def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
            winner = max(members, key=lambda member_id: (members[member_id].user_data, member_id))
            topics = members[winner].subscription
            all_partitions = [(topic, sorted(cluster.partitions_for_topic(topic) or ())) for topic in topics]
            all_claims = _encode_claims(member.user_data for member in members.values())
            assignments = dict.fromkeys(members, ConsumerProtocolMemberAssignment(0, [], b""))
            assignments[winner] = ConsumerProtocolMemberAssignment(0, all_partitions, all_claims)
            return assignments

        @classmethod
        def on_assignment(cls, assignment: Any) -> None:
            on_claims(_decode_claims(assignment.user_data or b""))

    return Incumbent


def _encode_claims(claims: Iterable[bytes]) -> bytes:
    return b" ".join(claim.hex().encode() for claim in claims)


def _decode_claims(encoded: bytes) -> list[bytes]:
    return [bytes.fromhex(claim) for claim in encoded.decode().split()]
