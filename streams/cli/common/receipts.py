"""Tells whoever has sent files which of their rows the engine has rejected."""

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING

from riskcore.events import Unreadable
from riskcore.outputs import RejectReason
from streams.cli.common.terminal import note
from streams.errors import CrowdixError, InputError

if TYPE_CHECKING:
    from streams.drivers.pacing import PacedBatch
    from streams.service.kafka.topics import Topics

ROWS_NAMED = 20
_HARMLESS = (RejectReason.DUPLICATE, RejectReason.REPEATED_CLOSE)


class ReceiptWait:
    """Make it before the first event is sent."""

    def __init__(self, topics: "Topics") -> None:
        from streams.service.journal.receipts import listen

        with topics.cluster.explained():
            self._listener = asyncio.run(listen(topics, "trades"))
        self.records: dict[int, int] = {}
        """For a `Sender` to fill."""

    def report(self, paced_batches: "Iterable[PacedBatch]", seconds: float, must_hear: bool, unsent: int) -> None:
        """Reports the rejects among the batches that were sent. Raises at one that is not a repeat."""
        from streams.service.journal.format import EVENT_OFFSETS_PER_RECORD

        if not self.records:
            if unsent:
                raise InputError("no row could be read, so nothing was sent")
            return
        last = max(self.records)
        try:
            with self._listener.topics.cluster.explained():
                hearing = self._listener.hear(last * EVENT_OFFSETS_PER_RECORD + self.records[last] - 1)
                _, rejects = asyncio.run(asyncio.wait_for(hearing, seconds))
        except (TimeoutError, CrowdixError) as error:
            cause = str(error) or f"no engine has answered in {seconds:g} s"
            silence = f"{cause}; `crowdix tail rejects` will show what the engine rejects"
            if must_hear:
                raise CrowdixError(silence) from None
            note(f"warning: {silence}")
            return

        event_offsets = (
            offset * EVENT_OFFSETS_PER_RECORD + item for offset, count in self.records.items() for item in range(count)
        )
        rows = (
            (paced, at)
            for paced in paced_batches
            for at, each in enumerate(paced.events)
            if not isinstance(each, Unreadable)
        )
        repeats = refused = 0
        for event_offset, (paced, index) in zip(event_offsets, rows, strict=False) if rejects else ():
            if (reject := rejects.get(event_offset)) and reject.reason in _HARMLESS:
                repeats += 1
            elif reject and (refused := refused + 1) <= ROWS_NAMED:
                note(f"rejected as {reject.reason}: {paced.origin(index)}: {reject.detail}")
        taken = sum(self.records.values()) - repeats - refused
        verdict = f"the engine has taken {taken:,} events, had {repeats:,} already, and rejected {refused:,}"
        if refused or unsent:
            raise InputError(verdict + f"; {unsent:,} rows could not be read, and were not sent" * bool(unsent))
        note(verdict)
