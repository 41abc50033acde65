"""What one process knows and shows. A driver (the Kafka worker, the demo) writes it; HTTP and metrics read it."""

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
from streams.sinks.backend import BookBackend

PEAK_SECONDS = 60
HISTORY_SECONDS = 600
ANALYSIS_SECONDS = 30
LATENCY_BOUNDS_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0)
PAYMENT_BOUNDS_SECONDS = (60.0, 300.0, 600.0, 900.0, 1_800.0, 3_600.0, 7_200.0, 14_400.0, 86_400.0)
LATEST_ALERTS = 200


class Status(enum.StrEnum):
    STARTING = "starting"
    INGESTING = "ingesting"  # a process that runs no engine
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
    """Events read since the previous publication, by type."""


class Analysis(msgspec.Struct, frozen=True):
    explanation: BookExplanation
    copied_at: float
    """When the book was copied for it, by the monotonic clock."""

    @property
    def age_seconds(self) -> float:
        return time.monotonic() - self.copied_at


class CrowdixSecond(msgspec.Struct, frozen=True, kw_only=True):
    """CrowdIx in one second of wall time: where it ended, and the highest it was after any event."""

    second: int
    crowdix: float | None
    peak: float | None


class Durations:
    """Counts by how long something took: up to each of the bounds, and beyond the last."""

    def __init__(self, bounds_seconds: tuple[float, ...]) -> None:
        self.bounds_seconds, self.counts, self.total_seconds = bounds_seconds, [0] * (len(bounds_seconds) + 1), 0.0

    def observe(self, seconds: float, count: int = 1) -> None:
        seconds = max(seconds, 0.0)  # The two ends may have been timed by different machines.
        self.counts[bisect.bisect_left(self.bounds_seconds, seconds)] += count
        self.total_seconds += seconds * count


def _believed(risk: Risk) -> float | None:
    """While buys and sells differ, only the engine knows whether CrowdIx has held long enough to be a peak."""
    return risk.crowdix if risk.balanced else None


def is_listed(alert: Alert) -> bool:
    """In a rout a call is raised again and again, and would bury the rest. The open calls show the amounts."""
    return (alert.kind, alert.state) != ("margin_call", "raised")


def _highest(*values: float | None) -> float | None:
    return max((value for value in values if value is not None), default=None)


def count_types(events: Iterable[msgspec.Struct]) -> Counter[str]:
    kinds: Counter[type[msgspec.Struct]] = Counter(map(type, events))
    return Counter({str(kind.__struct_config__.tag): count for kind, count in kinds.items()})


Runner = Callable[[Callable[[], Any]], Awaitable[Any]]


async def _at_once(job: Callable[[], Any]) -> Any:
    return job()


class Monitor:
    """Figures are shown only while the driver keeps vouching for them, so a stuck driver shows none."""

    def __init__(self, book: str, label: str = "") -> None:
        self.book = book
        self.label = label
        """Shown beside the book's name, such as "simulated market"."""
        self.events: Counter[str] = Counter()
        self.rejects: Counter[str] = Counter()
        self.alerts: deque[Alert] = deque(maxlen=LATEST_ALERTS)
        self.redis_up: bool | None = None
        self.published_at: float | None = None
        self.market_seen_at: float | None = None
        """When a trade or a price last arrived. Clock events keep publications coming from a dead feed."""
        self.history: deque[CrowdixSecond] = deque(maxlen=HISTORY_SECONDS)
        self.latencies = Durations(LATENCY_BOUNDS_SECONDS)
        self.times_to_pay = Durations(PAYMENT_BOUNDS_SECONDS)
        self.backend: BookBackend | None = None
        self.lag_records: dict[str, int] = {}
        """What waits for each stage, as far as that is known."""
        self.input_stuck = False
        """Input waits and none is being read, so the figures are stale however lately they were published."""
        self.input_read_until = math.inf
        """All input that had been sent by then, by the monotonic clock, is in the journal."""
        self.journal_offset: Callable[[], int] | None = None
        """The next record for this process's engine, while it has the book."""
        self.standby_offset: int | None = None
        self.other_settings: dict[str, object] = {}
        """Those that this standby would change if it took over."""
        self.weak_topics: list[tuple[str, str]] = []
        """Each topic that could lose what it has acknowledged, with the setting that is to blame."""
        self.snapshot_at: float | None = None
        self.engine: Engine | None = None
        """The driver's own, while it has the book. Others may only read it, and only `between_events`."""
        self.between_events: Runner = _at_once
        self._analysis: Analysis | None = None
        self._crowded_at: dict[str, float] = {}
        self._latest: Publication | None = None
        self._state = Status.STARTING
        self._lease_ends = 0.0

    @property
    def state(self) -> Status:
        lapsed = self._state in (Status.ACTIVE, Status.INGESTING) and time.monotonic() > self._lease_ends
        starved = self._state is Status.ACTIVE and self.input_stuck
        return Status.STALLED if lapsed or starved else self._state

    @property
    def latest(self) -> Publication | None:
        """The last publication, or None unless this process is the active engine."""
        return self._latest if self.state is Status.ACTIVE else None

    @property
    def crowdix_peak(self) -> float | None:
        """The highest CrowdIx of the last minute. Reading it resets nothing, so every scraper sees a spike."""
        if (latest := self.latest) is None:
            return None
        since = int(time.time()) - PEAK_SECONDS
        return _highest(_believed(latest.figures.risk), *(each.peak for each in self.history if each.second >= since))

    @property
    def crowding_peak(self) -> str:
        """The highest level that the engine's crowding alert has had in the last minute."""
        recent = {level for level, at in self._crowded_at.items() if at >= time.time() - PEAK_SECONDS}
        if self._latest:
            recent.add(self._latest.figures.risk.crowding)
        return next((level for level in ("critical", "warning") if level in recent), "normal")

    @property
    def analysis(self) -> Analysis | None:
        """The last analysis, or None once the book has moved on from it for too long."""
        latest, analysis = self.latest, self._analysis
        if latest is None or analysis is None:
            return None
        current = analysis.explanation.seq >= latest.figures.risk.seq
        return analysis if current or analysis.age_seconds <= ANALYSIS_SECONDS else None

    @contextmanager
    def showing(self, engine: Engine, between_events: Runner, journal_offset: Callable[[], int]) -> Iterator[None]:
        """While an engine that has a thread of its own has the book."""
        self.engine, self.between_events, self.journal_offset = engine, between_events, journal_offset
        try:
            yield
        finally:
            self.engine = self.journal_offset = self.snapshot_at = None
            self.between_events = _at_once

    def keep(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def enter(self, state: Status) -> None:
        self._state = state
        if state is not Status.ACTIVE:
            self._latest = self._analysis = None
            self.history.clear()

    def renew_lease(self, seconds: float) -> None:
        """The driver is keeping up. If it does not say so again within `seconds`, it counts as stalled."""
        self._lease_ends = time.monotonic() + seconds

    def record(self, publication: Publication) -> None:
        """Takes a publication that is out for good."""
        self._latest = publication
        self.published_at = time.time()
        levels = [alert.state for alert in publication.outcome.alerts if alert.kind == "crowding"]
        self._crowded_at |= dict.fromkeys([*levels, publication.figures.risk.crowding], self.published_at)
        self.events += publication.events
        self.rejects.update(reject.reason.value for reject in publication.outcome.rejects)
        self.alerts.extend(filter(is_listed, publication.outcome.alerts))
        for alert in publication.outcome.alerts:
            if (
                (alert.kind, alert.state, alert.reason) == ("margin_call", "met", "paid")
                and alert.time
                and alert.opened
            ):
                self.times_to_pay.observe((alert.time - alert.opened).total_seconds())
        if any(publication.events[kind] for kind in ("trade", "price", "prices")):
            self.market_seen_at = self.published_at
        self._sample(int(self.published_at), publication)

    async def recall(self, seq: int) -> None:
        """Takes up the latest alerts and the chart where the publications up to `seq` have left them."""
        assert self.backend
        started = time.time()
        page = await self.backend.alerts.page(
            lambda each: is_listed(each) and each.seq <= seq, LATEST_ALERTS, newest_first=True
        )
        own = [alert for alert in self.alerts if alert.seq > seq]
        self.alerts = deque([*reversed(page.alerts), *own], maxlen=LATEST_ALERTS)

        samples: dict[int, CrowdixSecond] = {}
        for digest in await self.backend.figures.chart_points_written(since=started - HISTORY_SECONDS):
            if (second := int(digest.written)) < int(started) - 1:
                peak = _highest(digest.peak, samples[second].peak if second in samples else None)
                samples[second] = CrowdixSecond(second=second, crowdix=digest.crowdix, peak=peak)
        gap = [CrowdixSecond(second=max(samples) + 1, crowdix=None, peak=None)] if samples else []
        self.history = deque([*samples.values(), *gap, *self.history], maxlen=HISTORY_SECONDS)

    def _sample(self, second: int, publication: Publication) -> None:
        risk = publication.figures.risk
        peak = _highest(_believed(risk), risk.crowdix_peak, publication.outcome.crowdix_peak)
        if self.history and self.history[-1].second == second:
            peak = _highest(peak, self.history.pop().peak)
        self.history.append(CrowdixSecond(second=second, crowdix=risk.crowdix, peak=peak))
