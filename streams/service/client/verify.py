"""`crowdix verify`: audits a book's output topics against its journal.

1. Read the last checkpoint. Everything that it covers is audited.
2. Start a reader as early as this model can: at the last upgrade marker, or at a snapshot if the journal is trimmed.
3. Merge the partitions of the output topics in order of seq.
4. Replay the journal up to the seq of each message, and have `audit` check the message.
5. Replay the rest, and check that no message is missing.
"""

import math
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

import msgspec
from aiokafka import ConsumerRecord

from riskcore import model
from streams.service.client.audit import Audit, Difference, Message, RepeatCheck
from streams.service.journal.checkpoints import last_checkpoint
from streams.service.journal.format import Entry
from streams.service.journal.reader import JournalReader
from streams.service.journal.recovery import restore
from streams.service.kafka.topics import OUTPUTS, Topics


class VerifyReport(msgspec.Struct):
    """What an audit that found no difference has covered."""

    first_seq: int
    """The seq of the last upgrade marker, or else of a snapshot. Figures were recomputed from the event after it."""
    is_from_snapshot: bool
    """Whether the audit began at a snapshot, because the journal no longer reaches back to the upgrade marker."""
    model: int
    """The version of the model that published the last checkpoint."""
    last_seq: int
    """The seq of the last event that was audited."""
    checked: Counter[str]
    """How many messages were compared with the journal, by topic."""
    earlier: int = 0
    """How many messages were from `first_seq` or before. They were checked only for repeats and calls out of turn."""


class _OutputPartition:
    """One partition of an output topic, read one message ahead."""

    def __init__(self, role: str, records: AsyncIterator[ConsumerRecord], is_trimmed: bool) -> None:
        self.role = role
        self.is_trimmed = is_trimmed
        """Whether retention has deleted the partition's start."""
        self.message = Message()
        self.seq: float = 0
        """The seq of `message`, or infinity at the partition's end."""
        self.location = ""
        """The topic, partition and offset of `message`, as text."""
        self._records = records

    async def advance(self) -> None:
        """Moves to the next message. Raises `Difference` if it is not Crowdix's, or if seq falls."""
        record = await anext(self._records, None)
        if record is None:
            self.seq = math.inf
            return
        previous_seq = self.seq
        self.location = f"{record.topic}[{record.partition}] offset {record.offset}"
        try:
            self.message = msgspec.json.decode(record.value or b"", type=Message)
            self.seq = msgspec.convert(self.message.get("seq"), int)
            msgspec.convert(self.message.get("member", ""), str)  # The checks use the member as a key.
        except (ValueError, RecursionError) as error:
            raise Difference(f"{self.location}: no message of Crowdix: {error}") from None
        if self.seq < previous_seq:
            raise Difference(f"{self.location}: seq falls from {previous_seq} to {self.seq}")


class _JournalReplay:
    """Applies the journal up to any event, even one inside an entry, and gives each outcome to the audit."""

    def __init__(self, reader: JournalReader, records: AsyncIterator[ConsumerRecord], audit: Audit) -> None:
        self._reader = reader
        self._records = records
        self._audit = audit
        self._parts: Iterator[Entry] = iter(())
        """The parts of the current record that have not been begun."""
        self._unapplied: Entry | None = None
        """What is left of the current part."""

    async def reach(self, seq: int) -> None:
        """Applies events until the engine is at `seq`."""
        engine = self._reader.engine
        while engine.seq < seq:
            if self._unapplied and self._unapplied.events:
                count = seq - engine.seq
                due = self._unapplied.part(0, count)
                self._unapplied = self._unapplied.part(count)
                self._audit.expect(engine.apply(due.events, due.origin, due.received))
            elif part := next(self._parts, None):
                self._unapplied = part
            elif record := await anext(self._records, None):
                entry = self._reader.advance(record.offset, record.value)
                self._parts = self._reader.parts(entry)
            else:
                raise Difference(f"seq {seq} was published, but the journal ends at seq {engine.seq}")


async def verify(topics: Topics) -> VerifyReport:
    """Audits all that had been published when it began. Raises `Difference` at the first thing that is wrong."""
    published = await last_checkpoint(topics)
    snapshot_record, reader = await restore(topics, published, earliest=True)
    report = VerifyReport(
        first_seq=reader.engine.seq,
        is_from_snapshot=snapshot_record is not None,
        model=published.model,
        last_seq=published.seq,
        checked=Counter(),
    )
    is_other_model = published.seq > 0 and published.model != model.VERSION
    audit = Audit(reader.engine, is_other_model)
    journal = topics.read("journal", reader.progress.offset, published.offset)
    try:
        async with aclosing(journal), _open_outputs(topics) as outputs:
            await _check_outputs(topics, outputs, _JournalReplay(reader, journal, audit), audit, report)
    except Difference as difference:
        if is_other_model:
            raise Difference(
                f"{difference}. That may be no fault: the book was published by model version {published.model}, and "
                f"this release has {model.VERSION}. Verify it with the release that runs it"
            ) from None
        raise
    return report


@asynccontextmanager
async def _open_outputs(topics: Topics) -> AsyncIterator[list[_OutputPartition]]:
    """Opens every partition of the output topics, to be read from its oldest record to its present end."""
    with topics.cluster.admin() as admin:
        described = admin.describe_topics([topics.name(role) for role in OUTPUTS])
    async with AsyncExitStack() as stack:
        outputs = []
        for topic in described:
            role = topic["name"].rpartition(".")[2]
            for number in range(len(topic["partitions"])):
                kept = await topics.bounds(role, number)
                records = await stack.enter_async_context(aclosing(topics.read(role, kept.start, kept.stop, number)))
                outputs.append(_OutputPartition(role, records, is_trimmed=kept.start > 0))
        yield outputs


async def _check_outputs(
    topics: Topics, outputs: list[_OutputPartition], replay: _JournalReplay, audit: Audit, report: VerifyReport
) -> None:
    """Checks every message of the outputs in order of seq, and counts them in the report."""
    for partition in outputs:
        await partition.advance()
    first_kept_seqs = {partition.role: partition.seq for partition in outputs if partition.is_trimmed}

    async def replay_to(seq: int) -> None:
        await replay.reach(seq)
        for role, first_kept in first_kept_seqs.items():
            audit.excuse(role, before_seq=first_kept)

    repeats = RepeatCheck(has_all_alerts="alerts" not in first_kept_seqs)
    # Messages past the checkpoint were published while the audit was starting. These three describe them.
    superseded_members: set[str] = set()
    newest_seq: float | None = None
    newest_location = ""
    while output := _next_in_order(outputs):
        if output.seq > report.last_seq:
            newest_seq = output.seq
            newest_location = output.location
            if output.role == "margins":
                superseded_members.add(output.message.get("member", ""))
        elif output.seq > report.first_seq or report.first_seq == 0:
            await replay_to(int(output.seq))
            audit.check(output.role, output.location, output.message)
            report.checked[output.role] += 1
        else:
            report.earlier += 1
        repeats.check(output.role, output.location, output.message)
        await output.advance()

    await replay_to(report.last_seq)
    audit.finish(superseded_members, has_every_member=not report.is_from_snapshot)
    if newest_seq is not None:
        published = await last_checkpoint(topics)
        if newest_seq > published.seq:
            raise Difference(f"{newest_location}: seq {newest_seq} is beyond anything that the engine has published")


def _next_in_order(outputs: list[_OutputPartition]) -> _OutputPartition | None:
    """Returns the partition whose message has the lowest seq, or None once all have ended."""
    lowest = min(outputs, key=lambda output: output.seq)
    return lowest if lowest.seq < math.inf else None
