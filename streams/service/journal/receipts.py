"""Finds out for a sender what became of its events.

It reads only what has been published, so the answer is the same if another engine takes over meanwhile.
"""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import aclosing
from dataclasses import dataclass

import msgspec

from riskcore.events import Event
from riskcore.outputs import Reject
from streams.errors import CrowdixError
from streams.service.journal.checkpoints import checkpoints
from streams.service.journal.format import EVENT_OFFSETS_PER_RECORD
from streams.service.kafka.topics import Topics
from streams.sinks.backend import Receipt, Unconfirmed


@dataclass(frozen=True)
class ReceiptListener:
    """Waits for the engine's answer to events sent to the first partition of an input. Make it before sending them."""

    topics: Topics
    role: str
    """The input that the events are sent to, such as "trades"."""
    reject_starts: list[int]
    """The end offset of each partition of the rejects when the listener was made."""

    async def wait_for(self, last_event_offset: int) -> tuple[int, dict[int, Reject]]:
        """Waits for a publication that covers this event offset.

        Returns the publication's seq, and the new rejects of the input's first partition by event offset.
        """
        async with aclosing(checkpoints(self.topics)) as latest:
            published = await anext(latest)
            while published is None or published.event_offsets.get(self.role, -1) < last_event_offset:
                published = await anext(latest)
        rejects = {event_offset: reject async for event_offset, reject in self._new_rejects()}
        return published.seq, rejects

    async def _new_rejects(self) -> AsyncIterator[tuple[int, Reject]]:
        """Yields each reject of the input's first partition since the listener was made, with its event offset."""
        # This is the text that `Entry.origin` writes.
        origin = re.compile(rf"{re.escape(self.topics.name(self.role))}\[0\] offset (\d+)(?: item (\d+))?")
        for partition, start in enumerate(self.reject_starts):
            kept = await self.topics.bounds("rejects", partition)
            async for record in self.topics.read("rejects", start, kept.stop, partition):
                reject = msgspec.json.decode(record.value, type=Reject)
                if found := origin.fullmatch(reject.source):
                    offset, item = found.groups(default="0")
                    yield int(offset) * EVENT_OFFSETS_PER_RECORD + int(item), reject


async def listen_for_receipts(topics: Topics, role: str) -> ReceiptListener:
    """Returns a listener for the events that are sent to this input from here on."""
    reject_starts = []
    for partition in range(topics.partitions[topics.name("rejects")]):
        kept = await topics.bounds("rejects", partition)
        reject_starts.append(kept.stop)
    return ReceiptListener(topics, role, reject_starts)


async def submit(topics: Topics, event: Event, patience_seconds: float) -> Receipt:
    """Sends one event to the `control` topic, and returns what the engine made of it.

    Raises `Unconfirmed` if the event may have been sent, but no answer came in time or Kafka failed.
    """
    with topics.cluster.translating_errors():
        listener = await listen_for_receipts(topics, "control")
    is_sent = False
    try:
        with topics.cluster.translating_errors():
            async with asyncio.timeout(patience_seconds), topics.cluster.producer() as producer:
                (offset,) = await topics.write(producer, "control", [msgspec.json.encode(event)])
                is_sent = True
                event_offset = offset * EVENT_OFFSETS_PER_RECORD
                seq, rejects = await listener.wait_for(event_offset)
    except (TimeoutError, CrowdixError) as error:
        who = "no engine has" if is_sent else "Kafka has not"
        cause = str(error) or f"{who} answered in {patience_seconds:g} s"
        raise Unconfirmed(event, cause, is_sent=is_sent) from None
    return Receipt(event=event, seq=seq, reject=rejects.get(event_offset))
