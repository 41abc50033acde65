"""Reads a book's journal and its output topics side by side, in order of seq, and audits one against the other."""

import math
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

import msgspec
from aiokafka import ConsumerRecord

from riskcore import model
from streams.service.client.audit import Audit, Difference, Message, Repeats
from streams.service.journal.checkpoints import last_checkpoint
from streams.service.journal.format import Entry
from streams.service.journal.reader import JournalReader
from streams.service.journal.recovery import restore
from streams.service.kafka.topics import OUTPUTS, Topics


class VerifyReport(msgspec.Struct):
    first_seq: int
    """Figures are computed again from the event after this: the last stamp's, or else a snapshot's."""
    is_from_snapshot: bool
    """Whether the journal no longer reaches back to the stamp."""
    model: int
    last_seq: int
    checked: Counter[str]
    earlier: int = 0
    """Messages up to `first_seq`, which are only checked for repeats."""


class _OutputPartition:
    """One partition of an output topic, read one message ahead."""

    def __init__(self, role: str, records: AsyncIterator[ConsumerRecord], trimmed: bool) -> None:
        self.role, self._records, self.trimmed = role, records, trimmed
        self.seq: float = 0
        self.place, self.message = "", Message()

    async def advance(self) -> None:
        record, before = await anext(self._records, None), self.seq
        if record is None:
            self.seq = math.inf
            return
        self.place = f"{record.topic}[{record.partition}] offset {record.offset}"
        try:
            self.message = msgspec.json.decode(record.value or b"", type=Message)
            self.seq = msgspec.convert(self.message.get("seq"), int)
            msgspec.convert(self.message.get("member", ""), str)
        except (ValueError, RecursionError) as error:
            raise Difference(f"{self.place}: no message of Crowdix: {error}") from None
        if self.seq < before:
            raise Difference(f"{self.place}: seq falls from {before} to {self.seq}")


class _JournalReplay:
    """The journal, applied up to any event, also one inside an entry."""

    def __init__(self, reader: JournalReader, records: AsyncIterator[ConsumerRecord], audit: Audit) -> None:
        self._reader, self._records = reader, records
        self._parts: Iterator[Entry] = iter(())
        self._entry: Entry | None = None
        self.audit = audit

    async def reach(self, seq: int) -> None:
        engine = self._reader.engine
        while engine.seq < seq:
            if self._entry and self._entry.events:
                now, self._entry = self._entry.part(0, seq - engine.seq), self._entry.part(seq - engine.seq)
                self.audit.expect(engine.apply(now.events, now.origin, now.received))
            elif part := next(self._parts, None):
                self._entry = part
            elif record := await anext(self._records, None):
                self._parts = self._reader.parts(self._reader.advance(record.offset, record.value))
            else:
                raise Difference(f"seq {seq} was published, but the journal ends at seq {engine.seq}")


async def verify(topics: Topics) -> VerifyReport:
    """Audits all that had been published when it began. Raises Difference at the first thing that is wrong."""
    published = await last_checkpoint(topics)
    snapshot, reader = await restore(topics, published, earliest=True)
    report = VerifyReport(reader.engine.seq, snapshot is not None, published.model, published.seq, Counter())
    is_foreign = published.seq > 0 and published.model != model.VERSION
    journal = topics.read("journal", reader.progress.offset, published.offset)
    try:
        async with aclosing(journal), _outputs(topics) as outputs:
            await _audit(_JournalReplay(reader, journal, Audit(reader.engine, is_foreign)), outputs, report, topics)
    except Difference as difference:
        if is_foreign:
            raise Difference(
                f"{difference}. That may be no fault: the book was published by model version {published.model}, and "
                f"this release has {model.VERSION}. Verify it with the release that runs it"
            ) from None
        raise
    return report


@asynccontextmanager
async def _outputs(topics: Topics) -> AsyncIterator[list[_OutputPartition]]:
    with topics.cluster.admin() as admin:
        described = admin.describe_topics([topics.name(role) for role in OUTPUTS])
    async with AsyncExitStack() as readers:
        outputs = []
        for topic in described:
            for number in range(len(topic["partitions"])):
                kept = await topics.bounds(role := topic["name"].rpartition(".")[2], number)
                records = topics.read(role, kept.start, kept.stop, number)
                outputs.append(
                    _OutputPartition(role, await readers.enter_async_context(aclosing(records)), kept.start > 0)
                )
        yield outputs


async def _audit(replay: _JournalReplay, outputs: list[_OutputPartition], report: VerifyReport, topics: Topics) -> None:
    for output in outputs:
        await output.advance()
    deleted_before = {output.role: output.seq for output in outputs if output.trimmed}

    async def reach(seq: int) -> None:
        await replay.reach(seq)
        for role, first_kept in deleted_before.items():
            replay.audit.excuse(role, first_kept)

    superseded, latest, repeats = set(), None, Repeats(has_all_alerts="alerts" not in deleted_before)
    while (output := min(outputs, key=lambda each: each.seq)).seq < math.inf:
        if output.seq > report.last_seq:  # Published while the audit was starting.
            latest = (output.place, output.seq)
            if output.role == "margins":
                superseded.add(output.message.get("member", ""))
        elif output.seq > report.first_seq or report.first_seq == 0:
            await reach(int(output.seq))
            replay.audit.check(output.role, output.place, output.message)
            report.checked[output.role] += 1
        else:
            report.earlier += 1
        repeats.check(output.role, output.place, output.message)
        await output.advance()
    await reach(report.last_seq)
    replay.audit.finish(superseded, has_every_member=not report.is_from_snapshot)
    if latest and latest[1] > (await last_checkpoint(topics)).seq:
        raise Difference(f"{latest[0]}: seq {latest[1]} is beyond anything that the engine has published")
