"""Writes the output topics. A publication is one transaction, whose last `risk` message carries the checkpoint."""

import asyncio
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import msgspec

from riskcore.engine.history_points import HistoryPoint
from riskcore.outputs import Figures, Margin
from streams.history.records import HistoryWriter
from streams.service.journal.checkpoints import Checkpoint
from streams.service.kafka.topics import Topics
from streams.sinks.monitor import Publication

TRANSIENT_FIELDS = ("seq", "time", "closed", "variation_margin", "presumed_paid")
"""The fields of a `Margin` that belong to one message. A change in these alone does not have it published again."""
_FEW_ROWS = 200
"""History with no more rows of members than this is encoded on the event loop, which is quicker than on a thread."""

_lasting_values = attrgetter(*set(Margin.__struct_fields__) - set(TRANSIENT_FIELDS))
_encode = msgspec.json.Encoder().encode

_KeyedMessage = tuple[str, bytes | None, object]
"""The role of a topic, a key, and the message to encode."""


class Publisher:
    """Publishes the results of one term.

    `producer` must have been started with the book's transactional id, which fences any other engine.
    """

    def __init__(self, producer: Any, topics: Topics) -> None:
        self._producer = producer
        self._topics = topics
        self._last_sent: dict[str, tuple[object, ...]] = {}
        """By member, the lasting values of its last `margins` message."""
        self._history_writer = HistoryWriter()

    async def publish(
        self, publication: Publication, checkpoint: Checkpoint, points: Sequence[HistoryPoint] = ()
    ) -> None:
        """Writes the messages, the history and the checkpoint in one transaction, and commits it."""
        history = await self._encode_history(points)
        outcome = publication.outcome
        all_figures = _figures_to_publish(publication)
        messages: list[_KeyedMessage] = []
        for figures in all_figures:
            messages += [("margins", margin.member.encode(), margin) for margin in self._changed_margins(figures)]
        messages += [("alerts", alert.id.encode(), alert) for alert in outcome.alerts]
        messages += [("rejects", None, reject) for reject in outcome.rejects]
        messages += [("risk", None, figures.risk) for figures in all_figures[:-1]]
        last_risk = msgspec.structs.replace(all_figures[-1].risk, crowdix_peak=outcome.crowdix_peak)

        producer = self._producer
        topics = self._topics
        await producer.begin_transaction()
        writes = []
        for role, key, message in messages:
            writes.append(await producer.send(topics.name(role), _encode(message), key=key))
        for partition, record in history:
            writes.append(await producer.send(topics.name("history"), record, partition=partition))
        writes.append(await producer.send(topics.name("risk"), _encode(last_risk), headers=[checkpoint.header()]))
        # aiokafka would commit a transaction of which one write had failed.
        for result in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
        await producer.commit_transaction()

    async def _encode_history(self, points: Sequence[HistoryPoint]) -> list[tuple[int, bytes]]:
        rows = sum(len(point.margin_table.members) for point in points)
        if rows > _FEW_ROWS:
            return await asyncio.to_thread(self._history_writer.records, points)
        return self._history_writer.records(points)

    def _changed_margins(self, figures: Figures) -> list[Margin]:
        """Returns the margins that differ from those last sent, or all of them at a close, and notes them as sent."""
        changed = []
        for margin in figures.margins:
            values = _lasting_values(margin)
            if margin.closed or self._last_sent.get(margin.member) != values:
                self._last_sent[margin.member] = values
                changed.append(margin)
        return changed


def _figures_to_publish(publication: Publication) -> list[Figures]:
    """Returns the figures of each close, and then the latest figures unless the last event was a close."""
    closes = publication.outcome.closes
    latest = publication.figures
    if closes and closes[-1].risk.seq == latest.risk.seq:
        return [*closes]
    return [*closes, latest]
