"""Samples of CrowdIx after every so many events, for a chart.

The kernel passes through every event and can stop at any, so a batch need not be cut where a sample is due.
"""

import datetime as dt
from typing import NamedTuple

from riskcore.kernel import RunningSums, crowdix_or_none
from riskcore.state.calendar import as_datetime


class CrowdixSample(NamedTuple):
    time: dt.datetime | None
    crowdix: float | None
    peak: float | None
    """The highest CrowdIx since the sample before."""


class Sampler:
    """Collects samples until they are taken.

    Each sample resets the kernel's peak, so a sampler cannot work beside a `HistoryRecorder`, which does that too.
    """

    def __init__(self, sums: RunningSums, every: int) -> None:
        self.every = every
        """How many events lie between two samples."""
        self._sums = sums
        self._samples: list[CrowdixSample] = []
        self._sampled_seq = 0
        self._batch_peak: float | None = None

    def note(self) -> None:
        """Adds a sample at the kernel's last event, unless that has one already."""
        seq, now = self._sums.seq_and_time
        peak = self._sums.take_peak()
        if seq > self._sampled_seq:
            self._samples.append(CrowdixSample(as_datetime(now), crowdix_or_none(self._sums.scalars["crowdix"]), peak))
            self._sampled_seq = seq
        if peak is not None:
            self._batch_peak = max(self._batch_peak or 0.0, peak)

    def take(self) -> list[CrowdixSample]:
        """Returns the samples since the last call, and forgets them."""
        samples = self._samples
        self._samples = []
        return samples

    def take_peak(self) -> float | None:
        """Ends a batch with a sample, and returns the highest CrowdIx of the batch."""
        self.note()
        peak = self._batch_peak
        self._batch_peak = None
        return peak
