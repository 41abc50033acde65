"""The output topics. A publication is one transaction, whose last `risk` message says how far the engine got."""

import asyncio
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import msgspec

from riskcore.engine.history_points import HistoryPoint
from riskcore.outputs import Figures, Margin
from streams.history.records import HistoryWriter
from streams.service.journal.checkpoints import Checkpoint
from streams.service.kafka.topics import Topics
from streams.sinks.monitor import Publication

SEQ_AND_TIME = ("seq", "time", "closed", "variation_margin", "presumed_paid")
"""The fields of a `Margin` whose change alone does not have it published again."""
_FIGURES = attrgetter(*set(Margin.__struct_fields__) - set(SEQ_AND_TIME))
_FEW_ROWS = 200
"""So much of the history is packed sooner than another thread could be asked to."""
_encode = msgspec.json.Encoder().encode


class Publisher:
    """Needs a started producer with the book's transactional id. Starting that has fenced any other engine."""

    def __init__(self, producer: Any, topics: Topics) -> None:
        self._producer, self._topics = producer, topics
        self._sent: dict[str, tuple[object, ...]] = {}
        self._history_writer = HistoryWriter()

    async def publish(
        self, publication: Publication, checkpoint: Checkpoint, points: Sequence[HistoryPoint] = ()
    ) -> None:
        pack = partial(self._history_writer.records, points)
        history = (
            await asyncio.to_thread(pack)
            if sum(len(each.margin_table.members) for each in points) > _FEW_ROWS
            else pack()
        )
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
        writes += [await producer.send(name("history"), record, partition=partition) for partition, record in history]
        writes.append(await producer.send(name("risk"), _encode(risk), headers=[checkpoint.header()]))
        # aiokafka would commit a transaction of which one write had failed.
        for result in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
        await producer.commit_transaction()

    def _news(self, figures: Figures) -> list[Margin]:
        """The members whose figures have changed, or all of them at a close."""
        news = []
        for margin in figures.margins:
            values = _FIGURES(margin)
            if margin.closed or self._sent.get(margin.member) != values:
                self._sent[margin.member] = values
                news.append(margin)
        return news


def _ends_with_close(publication: Publication) -> bool:
    closes = publication.outcome.closes
    return bool(closes) and closes[-1].risk.seq == publication.figures.risk.seq
