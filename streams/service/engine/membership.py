"""Decides which of a book's engines is active. A consumer group makes the choice, and a transactional id enforces it.

Each member sends a claim when the group rebalances, and the member with the highest claim is chosen. A claim is one
byte of rank, followed by two bytes with the version of the member's model.
"""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError

from riskcore import model
from streams.service.kafka.groups import GROUP_TIMING, all_to_one
from streams.service.kafka.topics import Topics
from streams.sinks.monitor import Monitor, Status

# An engine that is stalled for want of input keeps the book. One that was frozen and replaced does not get it back.
_RANK_BY_STATE = {Status.ACTIVE: b"3", Status.RECOVERING: b"2", Status.STALLED: b"1"}
_STANDBY_RANK = b"0"


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """An engine's place in the group. The member that is assigned the journal's partition is the chosen one.

    The group is used for nothing else: the journal is read by another consumer.
    """

    def __init__(self, journal: TopicPartition, monitor: Monitor) -> None:
        self.consumer: Any = None
        self.chosen = asyncio.Event()
        """Set while this member is to be the active engine."""
        self.passed_over = asyncio.Event()
        """Set while another member is to be the active engine. Before the first assignment, neither event is set."""
        self._journal = journal
        self._monitor = monitor
        self._all_have_this_model = False

    def on_partitions_revoked(self, revoked: Sequence[TopicPartition]) -> None:
        """Does nothing. Every rebalance starts with this, even one that changes nothing, so the engine carries on."""

    def on_partitions_assigned(self, assigned: Sequence[TopicPartition]) -> None:
        self.consumer.pause(*assigned)
        for partition in assigned:
            self.consumer.seek(partition, 0)
        if assigned:
            self.chosen.set()
            self.passed_over.clear()
        else:
            self.passed_over.set()
            self.chosen.clear()

    async def confirm(self) -> None:
        """Raises unless the group still has this member as the chosen one. A member that was frozen may be mistaken."""
        try:
            await self.consumer.commit({self._journal: 0})
        except IllegalStateError:
            raise CommitFailedError("the book has just been given to another engine") from None

    def hand_over(self) -> None:
        """Leaves the group at once, unless an engine of another model will need the last snapshot to take over."""
        if self._all_have_this_model:
            self.consumer.unsubscribe()

    def claim(self) -> bytes:
        """Returns this member's claim. Among standbys the newest model wins, so that a rolling upgrade goes one way."""
        rank = _RANK_BY_STATE.get(self._monitor.state, _STANDBY_RANK) if self.chosen.is_set() else _STANDBY_RANK
        return rank + model.VERSION.to_bytes(2)

    def note_claims(self, claims: Collection[bytes]) -> None:
        """Notes which models the members have. Only the chosen member is given their claims."""
        versions = {claim[1:] for claim in claims}
        self._all_have_this_model = versions == {model.VERSION.to_bytes(2)}

    async def poll_forever(self) -> None:
        """Polls the consumer for ever, since it would otherwise leave the group. Polling also raises its failures."""
        while True:
            await self.consumer.getmany(timeout_ms=1000)


@asynccontextmanager
async def join(topics: Topics, monitor: Monitor) -> AsyncIterator[Membership]:
    """Joins the group of the book's engines for the block, in which `Membership.poll_forever` must run."""
    membership = Membership(topics.partition("journal"), monitor)
    assignor = all_to_one(membership.claim, membership.note_claims)
    options = {"group_id": topics.name("engine"), "partition_assignment_strategy": [assignor], **GROUP_TIMING}
    async with topics.cluster.consumer(auto_offset_reset="latest", **options) as consumer:
        membership.consumer = consumer
        consumer.subscribe([topics.name("journal")], listener=membership)
        yield membership
