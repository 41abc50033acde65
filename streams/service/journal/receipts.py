"""Tells a sender what became of its events. It goes by what is published, so a takeover changes nothing."""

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
    """For events that are sent to the first partition of an input, after it was made."""

    topics: Topics
    role: str
    starts: list[int]
    """Where each partition of the rejects ended then."""

    async def hear(self, last_event_offset: int) -> tuple[int, dict[int, Reject]]:
        """Waits for a publication that covers that place. Returns its seq, and the partition's rejects by place."""
        async with aclosing(checkpoints(self.topics)) as latest:
            while not (
                (published := await anext(latest)) and published.event_offsets.get(self.role, -1) >= last_event_offset
            ):
                pass
        return published.seq, {event_offset: reject async for event_offset, reject in self._rejects()}

    async def _rejects(self) -> AsyncIterator[tuple[int, Reject]]:
        source = re.compile(rf"{re.escape(self.topics.name(self.role))}\[0\] offset (\d+)(?: item (\d+))?")
        for number, start in enumerate(self.starts):
            end = (await self.topics.bounds("rejects", number)).stop
            async for record in self.topics.read("rejects", start, end, number):
                reject = msgspec.json.decode(record.value, type=Reject)
                if found := source.fullmatch(reject.source):
                    yield int(found[1]) * EVENT_OFFSETS_PER_RECORD + int(found[2] or 0), reject


async def listen(topics: Topics, role: str) -> ReceiptListener:
    numbers = range(topics.partitions[topics.name("rejects")])
    return ReceiptListener(topics, role, [(await topics.bounds("rejects", number)).stop for number in numbers])


async def submit(topics: Topics, event: Event, patience_seconds: float) -> Receipt:
    """Raises `Unconfirmed` if the event may have been sent, and nothing has been heard of it."""
    with topics.cluster.explained():
        listener, offset = await listen(topics, "control"), None
    try:
        with topics.cluster.explained():
            async with asyncio.timeout(patience_seconds), topics.cluster.producer() as producer:
                (offset,) = await topics.write(producer, "control", [msgspec.json.encode(event)])
                seq, rejects = await listener.hear(event_offset := offset * EVENT_OFFSETS_PER_RECORD)
    except (TimeoutError, CrowdixError) as error:
        silent = f"{'Kafka has not' if offset is None else 'no engine has'} answered in {patience_seconds:g} s"
        raise Unconfirmed(event, str(error) or silent, is_sent=offset is not None) from None
    return Receipt(event=event, seq=seq, reject=rejects.get(event_offset))
