"""Which of a book's engines is to be active. A consumer group decides; a transactional id enforces it."""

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
_CLAIM_BY_STATE = {Status.ACTIVE: b"3", Status.RECOVERING: b"2", Status.STALLED: b"1"}


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """The member that is assigned the journal's partition is chosen. The group is used for nothing else."""

    def __init__(self, journal: TopicPartition, monitor: Monitor) -> None:
        self.consumer: Any = None
        self._journal, self._monitor, self._heirs_are_warm = journal, monitor, False
        self.chosen, self.passed_over = asyncio.Event(), asyncio.Event()

    def on_partitions_revoked(self, revoked: Sequence[TopicPartition]) -> None:
        """Every rebalance starts so, also one that changes nothing. The active engine carries on meanwhile."""

    def on_partitions_assigned(self, assigned: Sequence[TopicPartition]) -> None:
        self.consumer.pause(*assigned)
        for partition in assigned:
            self.consumer.seek(partition, 0)
        now, no_longer = (self.chosen, self.passed_over) if assigned else (self.passed_over, self.chosen)
        now.set()
        no_longer.clear()

    async def confirm(self) -> None:
        """Raises unless the group still has this member as chosen. One that was frozen only thinks it does."""
        try:
            await self.consumer.commit({self._journal: 0})
        except IllegalStateError:
            raise CommitFailedError("the book has just been given to another engine") from None

    def hand_over(self) -> None:
        """Leaves the group at once, unless an engine of another model will need the last snapshot."""
        if self._heirs_are_warm:
            self.consumer.unsubscribe()

    def claim(self) -> bytes:
        # Among standbys the newest model wins, so that a rolling upgrade goes one way.
        standing = _CLAIM_BY_STATE.get(self._monitor.state) if self.chosen.is_set() else None
        return (standing or b"0") + model.VERSION.to_bytes(2)

    def note_claims(self, claims: Collection[bytes]) -> None:
        self._heirs_are_warm = {claim[1:] for claim in claims} == {model.VERSION.to_bytes(2)}

    async def keep(self) -> None:
        """A consumer that is not polled leaves its group. Polling also raises what has gone wrong with it."""
        while True:
            await self.consumer.getmany(timeout_ms=1000)


@asynccontextmanager
async def join(topics: Topics, monitor: Monitor) -> AsyncIterator[Membership]:
    membership = Membership(topics.partition("journal"), monitor)
    assignor = all_to_one(membership.claim, membership.note_claims)
    options = {"group_id": topics.name("engine"), "partition_assignment_strategy": [assignor], **GROUP_TIMING}
    async with topics.cluster.consumer(auto_offset_reset="latest", **options) as membership.consumer:
        membership.consumer.subscribe([topics.name("journal")], listener=membership)
        yield membership
