"""CrowdIx after every so many events, for a chart. The kernel passes through each, so batches need not be cut."""

import datetime as dt
from typing import NamedTuple

from riskcore.kernel import RunningSums, defined
from riskcore.state.calendar import moment


class CrowdixSample(NamedTuple):
    time: dt.datetime | None
    crowdix: float | None
    peak: float | None
    """The highest since the sample before."""


class Sampler:
    """It takes the kernel's peak, and so cannot work beside a `Recorder`."""

    def __init__(self, sums: RunningSums, every: int) -> None:
        self._sums, self.every, self._seq = sums, every, 0
        self._samples: list[CrowdixSample] = []
        self._highest: float | None = None

    def note(self) -> None:
        (seq, now), peak = self._sums.at, self._sums.take_peak()
        if seq > self._seq:
            self._samples.append(CrowdixSample(moment(now), defined(self._sums.scalars["crowdix"]), peak))
            self._seq = seq
        if peak is not None:
            self._highest = max(self._highest or 0.0, peak)

    def take(self) -> list[CrowdixSample]:
        samples, self._samples = self._samples, []
        return samples

    def take_peak(self) -> float | None:
        """At the end of a batch, which gets a sample too."""
        self.note()
        highest, self._highest = self._highest, None
        return highest
