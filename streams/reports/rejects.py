"""Counts a run's rejects for its summary."""

from collections import Counter
from collections.abc import Iterable

from riskcore.outputs import Reject, RejectReason


class RejectTally:
    """The number of rejects for each reason, and the first reject of each as an example."""

    def __init__(self) -> None:
        self.counts: Counter[RejectReason] = Counter()
        self._first: dict[RejectReason, Reject] = {}

    @property
    def lost(self) -> int:
        """The number of rejects that may leave the figures wrong, which is all but the duplicates."""
        return self.counts.total() - self.counts[RejectReason.DUPLICATE]

    def add(self, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            self.counts[reject.reason] += 1
            self._first.setdefault(reject.reason, reject)

    def lines(self) -> dict[RejectReason, str]:
        """Returns a line of text for each reason, the commonest first."""
        return {
            reason: f"{count:,} rejected as {reason}; the first is {self.example(reason)}"
            for reason, count in self.counts.most_common()
        }

    def example(self, reason: RejectReason) -> str:
        return f"{self._first[reason].source}: {self._first[reason].detail}"
