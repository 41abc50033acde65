"""The output topics. A publication is one transaction, whose last `risk` message says how far the engine got."""

import asyncio
from typing import Any

import msgspec

from riskcore.outputs import Figures, Margin
from streams.errors import CrowdixError
from streams.kafka.topics import Topics, bounds, read_range
from streams.monitor import Publication

_HEADER = "crowdix-journal"
_encode = msgspec.json.Encoder().encode


class Bookmark(msgspec.Struct, frozen=True):
    """Everything that the journal gives before `offset` has been published. It travels as a header."""

    journal_id: str
    offset: int
    seq: int


class Publisher:
    """Needs a started producer with the book's transactional id. Starting that has fenced any other engine."""

    def __init__(self, producer: Any, topics: Topics) -> None:
        self._producer, self._topics = producer, topics
        self._sent: dict[str, tuple[float, ...]] = {}

    async def publish(self, publication: Publication, bookmark: Bookmark) -> None:
        outcome, latest = publication.outcome, publication.figures
        messages: list[tuple[str, bytes | None, object]] = []
        stops = [*outcome.closes] if _ends_with_close(publication) else [*outcome.closes, latest]
        for figures in stops:
            messages += [("margins", margin.member.encode(), margin) for margin in self._news(figures)]
        messages += [("alerts", alert.id.encode(), alert) for alert in outcome.alerts]
        messages += [("rejects", None, reject) for reject in outcome.rejects]
        messages += [("risk", None, figures.risk) for figures in stops[:-1]]
        risk = msgspec.structs.replace(stops[-1].risk, crowdix_peak=outcome.crowdix_peak)

        producer, name = self._producer, self._topics.name
        await producer.begin_transaction()
        writes = [await producer.send(name(role), _encode(message), key=key) for role, key, message in messages]
        writes.append(await producer.send(name("risk"), _encode(risk), headers=[(_HEADER, _encode(bookmark))]))
        # aiokafka would commit a transaction of which one write had failed.
        for result in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
        await producer.commit_transaction()

    def _news(self, figures: Figures) -> list[Margin]:
        """The members whose figures have changed, or all of them at a close."""
        news = []
        for margin in figures.margins:
            values = (margin.sigma, margin.margin_a, margin.requirement, margin.collateral, margin.shortfall)
            if margin.closed or self._sent.get(margin.member) != values:
                self._sent[margin.member] = values
                news.append(margin)
        return news


def _ends_with_close(publication: Publication) -> bool:
    closes = publication.outcome.closes
    return bool(closes) and closes[-1].risk.seq == publication.figures.risk.seq


def bookmark_of(record: Any) -> Bookmark | None:
    header = dict(record.headers).get(_HEADER)
    return msgspec.json.decode(header, type=Bookmark) if header else None


async def last_bookmark(topics: Topics) -> Bookmark:
    """Where the last committed publication left off."""
    partition = topics.partition("risk")
    async with topics.cluster.consumer(isolation_level="read_uncommitted") as consumer:
        # The true end, past any transaction still open: reading up to it waits until that one is decided.
        first, end = await bounds(consumer, partition)
    async with topics.cluster.consumer(fetch_max_wait_ms=50) as consumer:
        window = 16
        while end > first:
            start = max(first, end - window)
            found = [
                mark async for record in read_range(consumer, partition, start, end) if (mark := bookmark_of(record))
            ]
            if found:
                return found[-1]
            end, window = start, window * 4
    if first > 0:
        raise CrowdixError(
            f"{partition.topic} has lost its last message, so it is unknown which calls were already published. "
            "See 'A hole in the journal' in docs/recovery.md"
        )
    return Bookmark(topics.id("journal"), 0, 0)
