"""A run's rejects, as its summary tells of them."""

from collections import Counter
from collections.abc import Iterable

from riskcore.outputs import Reject, RejectReason


class RejectTally:
    """How many there were of each reason, and the first of each."""

    def __init__(self) -> None:
        self.counts: Counter[RejectReason] = Counter()
        self._first: dict[RejectReason, Reject] = {}

    @property
    def lost(self) -> int:
        """Rejects that may leave the figures wrong. A duplicate cannot."""
        return self.counts.total() - self.counts[RejectReason.DUPLICATE]

    def add(self, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            self.counts[reject.reason] += 1
            self._first.setdefault(reject.reason, reject)

    def lines(self) -> dict[RejectReason, str]:
        """One for each reason, the commonest first."""
        return {
            reason: f"{count:,} rejected as {reason}; the first is {self.example(reason)}"
            for reason, count in self.counts.most_common()
        }

    def example(self, reason: RejectReason) -> str:
        return f"{self._first[reason].source}: {self._first[reason].detail}"
