"""Reports to the sender of files which of their rows the engine has rejected."""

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
"""The most bad rows that are printed one by one. The rest are only counted."""
_HARMLESS = (RejectReason.DUPLICATE, RejectReason.REPEATED_CLOSE)


class ReceiptWait:
    """Waits for the engine to get through what a feed has sent, and reports the rejects.

    Create it before the first event is sent: it reads only the rejects that are published from then on.
    """

    def __init__(self, topics: "Topics") -> None:
        from streams.service.journal.receipts import listen_for_receipts

        with topics.cluster.translating_errors():
            self._listener = asyncio.run(listen_for_receipts(topics, "trades"))
        self.records: dict[int, int] = {}
        """The number of events in each Kafka record that was sent, by its offset. A `Sender` fills it in."""

    def report(self, paced_batches: "Iterable[PacedBatch]", seconds: float, must_answer: bool, unsent: int) -> None:
        """Waits up to `seconds` for the engine, and prints the rejects with the rows that they came from.

        `paced_batches` must repeat the batches that were sent, and `unsent` counts their unreadable rows. Raises
        `InputError` if a row was unreadable, or was rejected as anything but a repeat. If no engine answers, that is an
        error with `must_answer`, and a warning without.
        """
        from streams.service.journal.format import EVENT_OFFSETS_PER_RECORD

        if not self.records:
            if unsent:
                raise InputError("no row could be read, so nothing was sent")
            return
        last = max(self.records)
        try:
            with self._listener.topics.cluster.translating_errors():
                receipts = self._listener.wait_for(last * EVENT_OFFSETS_PER_RECORD + self.records[last] - 1)
                _, rejects = asyncio.run(asyncio.wait_for(receipts, seconds))
        except (TimeoutError, CrowdixError) as error:
            cause = str(error) or f"no engine has answered in {seconds:g} s"
            no_answer = f"{cause}; `crowdix tail rejects` will show what the engine rejects"
            if must_answer:
                raise CrowdixError(no_answer) from None
            note(f"warning: {no_answer}")
            return

        event_offsets = (
            offset * EVENT_OFFSETS_PER_RECORD + item for offset, count in self.records.items() for item in range(count)
        )
        rows = (
            (paced, at)
            for paced in paced_batches
            for at, event in enumerate(paced.events)
            if not isinstance(event, Unreadable)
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
