"""What one process knows about its book.

A driver (the Kafka worker or the demo) writes to the `Monitor`, and the web server and the metrics read it.
"""

import bisect
import enum
import math
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from riskcore import Engine
from riskcore.analysis import BookExplanation
from riskcore.outputs import Alert, Figures, Outcome, Risk
from riskcore.settings import Settings
from streams.history.records import ChartPoint
from streams.sinks.backend import BookBackend

PEAK_SECONDS = 60
"""How far back the peaks of CrowdIx and of the crowding alert look."""
HISTORY_SECONDS = 600
"""How far back the board's live chart of CrowdIx goes."""
ANALYSIS_SECONDS = 30
"""The greatest age at which an analysis is still shown, if the book has moved on since."""
LATENCY_BOUNDS_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0)
PAYMENT_BOUNDS_SECONDS = (60.0, 300.0, 600.0, 900.0, 1_800.0, 3_600.0, 7_200.0, 14_400.0, 86_400.0)
LATEST_ALERTS = 200
"""How many alerts the monitor keeps for the board."""

Runner = Callable[[Callable[[], Any]], Awaitable[Any]]
"""Calls a function at a time and on a thread of its own choosing, and returns the result."""


class Status(enum.StrEnum):
    """The state of a process, as `/readyz` and `crowdix_state` give it. See "States" in docs/recovery.md."""

    STARTING = "starting"
    INGESTING = "ingesting"  # The healthy state of a process that runs no engine.
    STANDBY = "standby"
    RECOVERING = "recovering"
    ACTIVE = "active"
    STALLED = "stalled"


class Publication(msgspec.Struct, frozen=True, kw_only=True):
    """The newest figures, and everything since the previous publication that must not be skipped."""

    figures: Figures
    outcome: Outcome
    settings: Settings
    events: Counter[str]
    """How many events were read since the previous publication, by type."""


class Analysis(msgspec.Struct, frozen=True):
    """An explanation of the book's risk, which was worked out from a copy of the book."""

    explanation: BookExplanation
    copied_at: float
    """When the book was copied, by the monotonic clock."""

    @property
    def age_seconds(self) -> float:
        return time.monotonic() - self.copied_at


class CrowdixSecond(msgspec.Struct, frozen=True, kw_only=True):
    """CrowdIx in one second of wall time: where it ended, and the highest it was after any event."""

    second: int
    crowdix: float | None
    peak: float | None


class Durations:
    """A histogram of how long something took."""

    def __init__(self, bounds_seconds: tuple[float, ...]) -> None:
        self.bounds_seconds = bounds_seconds
        """Each bucket's upper bound, which it includes."""
        self.counts = [0] * (len(bounds_seconds) + 1)
        """How many durations fell in each bucket, not cumulated. The last is for those beyond every bound."""
        self.total_seconds = 0.0

    def observe(self, seconds: float, count: int = 1) -> None:
        seconds = max(seconds, 0.0)  # The two ends may have been timed by different machines.
        self.counts[bisect.bisect_left(self.bounds_seconds, seconds)] += count
        self.total_seconds += seconds * count


class Monitor:
    """The state of one process, with its latest figures, alerts and counts.

    Figures are shown only while the driver keeps renewing its lease, so a stuck driver shows none.
    """

    def __init__(self, book: str, label: str = "") -> None:
        self.book = book
        self.label = label
        """A note that the board shows beside the book's name, such as "simulated market"."""

        # What has been published. `record` keeps these.
        self.events: Counter[str] = Counter()
        """How many events the publications of this process have covered, by type."""
        self.rejects: Counter[str] = Counter()
        """How many events were rejected, by reason."""
        self.alerts: deque[Alert] = deque(maxlen=LATEST_ALERTS)
        """The latest alerts that `is_listed` accepts, oldest first."""
        self.history: deque[CrowdixSecond] = deque(maxlen=HISTORY_SECONDS)
        """CrowdIx in each of the latest seconds that had a publication, oldest first."""
        self.published_at: float | None = None
        """When the last publication was recorded, in POSIX seconds."""
        self.market_seen_at: float | None = None
        """When a trade or a price last arrived, in POSIX seconds. Publications do not show that a feed is dead, since
        clock events keep them coming."""
        self.times_to_pay = Durations(PAYMENT_BOUNDS_SECONDS)
        """The event time from the opening of each paid call to its payment."""
        self._latest: Publication | None = None
        self._crowded_at: dict[str, float] = {}
        """By level of the crowding alert, when a publication last had that level, in POSIX seconds."""

        # The health of the pipeline. The driver's jobs set these.
        self.latencies = Durations(LATENCY_BOUNDS_SECONDS)
        """The time from each event's arrival at ingest to its publication."""
        self.redis_up: bool | None = None
        """Whether the last exchange with Redis succeeded. None unless this process is updating Redis."""
        self.lag_records: dict[str, int] = {}
        """How many records wait for each stage, as far as that is known."""
        self.input_stuck = False
        """Whether input waits and none is being read. The figures are then stale, however lately published."""
        self.input_read_until = math.inf
        """A time, by the monotonic clock, such that all input sent by then is in the journal."""
        self.journal_offset: Callable[[], int] | None = None
        """Returns the offset of the next journal record for this process's engine. None unless it has the book."""
        self.standby_offset: int | None = None
        """The offset of the next journal record for this process's standby. None unless it follows the journal."""
        self.other_settings: dict[str, object] = {}
        """The settings that this standby would change if it took over, with their new values."""
        self.durability_problems: list[tuple[str, str]] = []
        """Each topic that could lose what it has acknowledged, with the setting that is to blame."""
        self.snapshot_at: float | None = None
        """When the newest snapshot was written, in POSIX seconds."""
        self._state = Status.STARTING
        self._lease_ends = 0.0

        # The web server's access to the book.
        self.backend: BookBackend | None = None
        self.engine: Engine | None = None
        """The driver's engine, while it has the book. Others may only read it, and only through `between_events`."""
        self.between_events: Runner = _run_at_once
        """Runs a function while the engine is not in the middle of an event."""
        self._analysis: Analysis | None = None

    @property
    def state(self) -> Status:
        """The state that the driver last entered, or `STALLED` if its lease has run out or its input is stuck."""
        needs_lease = self._state in (Status.ACTIVE, Status.INGESTING)
        if needs_lease and time.monotonic() > self._lease_ends:
            return Status.STALLED
        if self._state is Status.ACTIVE and self.input_stuck:
            return Status.STALLED
        return self._state

    @property
    def latest(self) -> Publication | None:
        """The last publication, or None unless this process is the active engine."""
        return self._latest if self.state is Status.ACTIVE else None

    @property
    def crowdix_peak(self) -> float | None:
        """The highest CrowdIx of the last minute. Reading it resets nothing, so every scraper sees a spike."""
        latest = self.latest
        if latest is None:
            return None
        since = int(time.time()) - PEAK_SECONDS
        recent_peaks = [sample.peak for sample in self.history if sample.second >= since]
        return _highest(_crowdix_if_balanced(latest.figures.risk), *recent_peaks)

    @property
    def crowding_peak(self) -> str:
        """The highest level that the engine's crowding alert has had in the last minute."""
        since = time.time() - PEAK_SECONDS
        recent_levels = {level for level, seen_at in self._crowded_at.items() if seen_at >= since}
        if self._latest:
            recent_levels.add(self._latest.figures.risk.crowding)
        for level in ("critical", "warning"):
            if level in recent_levels:
                return level
        return "normal"

    @property
    def analysis(self) -> Analysis | None:
        """The last analysis, or None if the book has moved on and the analysis is older than `ANALYSIS_SECONDS`."""
        latest = self.latest
        analysis = self._analysis
        if latest is None or analysis is None:
            return None
        is_current = analysis.explanation.seq >= latest.figures.risk.seq
        return analysis if is_current or analysis.age_seconds <= ANALYSIS_SECONDS else None

    @contextmanager
    def exposing_engine(
        self, engine: Engine, between_events: Runner, journal_offset: Callable[[], int]
    ) -> Iterator[None]:
        """Gives readers access, during the block, to an engine that has the book and runs on a thread of its own."""
        self.engine = engine
        self.between_events = between_events
        self.journal_offset = journal_offset
        try:
            yield
        finally:
            self.engine = None
            self.journal_offset = None
            self.snapshot_at = None
            self.between_events = _run_at_once

    def set_analysis(self, analysis: Analysis) -> None:
        """Stores a new analysis in place of the last."""
        self._analysis = analysis

    def enter(self, state: Status) -> None:
        """Sets the process's state. Any state but `ACTIVE` drops the figures, the analysis and the chart."""
        self._state = state
        if state is not Status.ACTIVE:
            self._latest = None
            self._analysis = None
            self.history.clear()

    def renew_lease(self, seconds: float) -> None:
        """Notes that the driver is keeping up. Unless it renews the lease within `seconds`, it counts as stalled."""
        self._lease_ends = time.monotonic() + seconds

    def record(self, publication: Publication) -> None:
        """Takes in a publication. Call it only once that is committed, and cannot be taken back."""
        now = time.time()
        alerts = publication.outcome.alerts
        self._latest = publication
        self.published_at = now

        crowding_levels = [alert.state for alert in alerts if alert.kind == "crowding"]
        self._crowded_at |= dict.fromkeys([*crowding_levels, publication.figures.risk.crowding], now)

        self.events += publication.events
        self.rejects.update(reject.reason.value for reject in publication.outcome.rejects)
        self.alerts.extend(filter(is_listed, alerts))
        for alert in alerts:
            is_paid_call = (alert.kind, alert.state, alert.reason) == ("margin_call", "met", "paid")
            if is_paid_call and alert.time and alert.opened:
                self.times_to_pay.observe((alert.time - alert.opened).total_seconds())

        if any(publication.events[kind] for kind in ("trade", "price", "prices")):
            self.market_seen_at = now
        self._add_to_history(int(now), publication)

    async def load_recent(self, seq: int) -> None:
        """Loads from the backend the alerts and the chart that the publications up to event `seq` have left.

        An engine calls this as it takes over. What it publishes in the meantime is kept, after what is loaded.
        """
        assert self.backend
        started = time.time()

        page = await self.backend.alerts.page(
            lambda alert: is_listed(alert) and alert.seq <= seq, LATEST_ALERTS, newest_first=True
        )
        newer_alerts = [alert for alert in self.alerts if alert.seq > seq]
        self.alerts = deque([*reversed(page.alerts), *newer_alerts], maxlen=LATEST_ALERTS)

        chart_points = await self.backend.figures.chart_points_written(since=started - HISTORY_SECONDS)
        earlier = _crowdix_by_second(chart_points, before_second=int(started) - 1)
        self.history = deque([*earlier, *self.history], maxlen=HISTORY_SECONDS)

    def _add_to_history(self, second: int, publication: Publication) -> None:
        """Adds the publication's CrowdIx to the chart. Within one second it replaces the last, but keeps its peak."""
        risk = publication.figures.risk
        peak = _highest(_crowdix_if_balanced(risk), risk.crowdix_peak, publication.outcome.crowdix_peak)
        if self.history and self.history[-1].second == second:
            peak = _highest(peak, self.history.pop().peak)
        self.history.append(CrowdixSecond(second=second, crowdix=risk.crowdix, peak=peak))


def is_listed(alert: Alert) -> bool:
    """Returns whether the alert belongs in the board's list, as all do but the raising of an open call.

    In a falling market a call is raised again and again, and would bury the rest. The open calls show the amounts.
    """
    return (alert.kind, alert.state) != ("margin_call", "raised")


def count_types(events: Iterable[msgspec.Struct]) -> Counter[str]:
    """Counts events by the `type` that they have in JSON."""
    kinds: Counter[type[msgspec.Struct]] = Counter(map(type, events))
    return Counter({str(kind.__struct_config__.tag): count for kind, count in kinds.items()})


def _crowdix_by_second(chart_points: Iterable[ChartPoint], before_second: int) -> list[CrowdixSecond]:
    """Turns the chart points that were written before that second into one sample for each second.

    An empty sample follows the last of them, so that the chart shows a gap at the takeover.
    """
    samples: dict[int, CrowdixSecond] = {}
    for point in chart_points:
        second = int(point.written)
        if second < before_second:
            peak_so_far = samples[second].peak if second in samples else None
            peak = _highest(point.peak, peak_so_far)
            samples[second] = CrowdixSecond(second=second, crowdix=point.crowdix, peak=peak)
    if not samples:
        return []
    gap = CrowdixSecond(second=max(samples) + 1, crowdix=None, peak=None)
    return [*samples.values(), gap]


def _crowdix_if_balanced(risk: Risk) -> float | None:
    """Returns CrowdIx if it can count as a peak, or None while buys and sells differ.

    It may then rest on half a trade, and only the engine knows whether it has held long enough to be a peak.
    """
    return risk.crowdix if risk.balanced else None


def _highest(*values: float | None) -> float | None:
    """Returns the highest of the values that are not None, or None if there is none."""
    return max((value for value in values if value is not None), default=None)


async def _run_at_once(job: Callable[[], Any]) -> Any:
    return job()
