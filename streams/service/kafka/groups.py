"""Consumer groups in which one member does all the work, and the others wait to take it over."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

# Six seconds is the least that brokers allow by default.
GROUP_TIMING = {"session_timeout_ms": 6_000, "heartbeat_interval_ms": 500, "rebalance_timeout_ms": 6_000}
LEASE_SECONDS = 5.0
"""How long a worker counts as keeping up after it last proved it. It runs out before the group gives up on it."""


def all_to_one(claim: Callable[[], bytes], on_claims: Callable[[Collection[bytes]], None] = lambda _: None) -> type:
    """An assignor that gives every partition to the member with the highest claim, and tells it all the claims."""

    class Incumbent(RoundRobinPartitionAssignor):  # type: ignore[misc]
        name = "crowdix-incumbent"

        @classmethod
        def metadata(cls, subscribed: Iterable[str]) -> Any:
            return ConsumerProtocolMemberMetadata(0, list(subscribed), claim())

        @classmethod
        def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
            winner = max(members, key=lambda member: (members[member].user_data, member))
            topics = members[winner].subscription
            everything = [(topic, sorted(cluster.partitions_for_topic(topic) or ())) for topic in topics]
            claims = b" ".join(each.user_data.hex().encode() for each in members.values())
            nothing = dict.fromkeys(members, ConsumerProtocolMemberAssignment(0, [], b""))
            return nothing | {winner: ConsumerProtocolMemberAssignment(0, everything, claims)}

        @classmethod
        def on_assignment(cls, assignment: Any) -> None:
            on_claims([bytes.fromhex(each) for each in (assignment.user_data or b"").decode().split()])

    return Incumbent
