"""Prometheus metrics, read from the monitor at each scrape. A figure that is not known is absent, never 0 or NaN."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from riskcore.analysis import BookExplanation
from riskcore.events import Event, Unreadable
from riskcore.outputs import RejectReason
from streams.sinks.monitor import PEAK_SECONDS, Durations, Monitor, Publication, Status

TOP_INSTRUMENTS = 10

_EVENT_TYPES = [str(kind.__struct_config__.tag) for kind in (*get_args(Event), Unreadable)]
_MEMBER_FIGURES = {
    "sigma": "Standard deviation of the member's profit and loss.",
    "margin_a": "The member's share of Margin(A).",
    "requirement": "Margin required of the member.",
    "collateral": "The member's collateral.",
    "shortfall": "Requirement, unrealised loss and what is owed, less collateral; negative is collateral to spare.",
    "owed": "Losses that have left the book at a close, and are not paid.",
}
_CALL_FIGURES = {
    "amount": "The amount of the member's open call, or 0.",
    "outstanding": "What the member must pay now on its open call, or 0.",
    "overdue": "1 if the member's open call is past its deadline.",
}


def registry(monitor: Monitor, member: str | None = None) -> CollectorRegistry:
    """A registry of everything that `monitor` shows, or of one member's own figures."""
    collectors = CollectorRegistry()
    collectors.register(_MonitorCollector(monitor) if member is None else _MemberCollector(monitor, member))
    return collectors


class _MemberCollector(Collector):
    def __init__(self, monitor: Monitor, member: str) -> None:
        self._whole, self._member = _MonitorCollector(monitor), member

    def collect(self) -> Iterator[Metric]:
        for family in self._whole.collect():
            # With its sigma, the split of a member's Margin(A) gives the market's std(A) away.
            if family.name.startswith("crowdix_member_") and not family.name.endswith(("own_risk", "crowding")):
                family.samples = [each for each in family.samples if each.labels["member"] == self._member]
                yield family
            elif family.name in ("crowdix_state", "crowdix_event_timestamp_seconds"):
                yield family


class _MonitorCollector(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        yield from self._process()
        yield from self._pipeline()
        if (latest := self._monitor.latest) is not None:
            yield from self._market(latest)
            yield from self._members(latest)
            yield from self._progress(latest)
            yield from self._gaps(latest)
            yield from self._backtest(latest)
        if (analysis := self._monitor.analysis) is not None:
            yield from self._analysis(analysis.explanation)

    def _process(self) -> Iterator[Metric]:
        monitor, current = self._monitor, self._monitor.state
        states = {state.value: float(state is current) for state in Status}
        yield self._gauges("state", "1 for the state that this process is in.", "state", states)
        yield from self._gauge("redis_up", "1 if the last exchange with Redis succeeded.", monitor.redis_up)
        # Counters start at zero, or rate() would miss the first of each kind.
        events = dict.fromkeys(_EVENT_TYPES, 0) | monitor.events
        yield self._counters("events", "Events that the engine has read, rejected ones too.", "type", events)
        rejects = {reason.value: 0 for reason in RejectReason} | monitor.rejects
        yield self._counters("rejects", "Events that were rejected.", "reason", rejects)

    def _pipeline(self) -> Iterator[Metric]:
        """Also from a process that is stalled, which is when these are needed."""
        monitor = self._monitor
        yield self._gauges("lag_records", "Kafka records that a stage has yet to read.", "stage", monitor.lag_records)
        yield from self._gauge("snapshot_timestamp_seconds", "When the last snapshot was written.", monitor.snapshot_at)
        if monitor.standby_offset is not None:
            description = "Settings that this standby would change if it took over."
            yield from self._gauge("standby_other_settings", description, len(monitor.other_settings))
        description = "1 for each setting by which a topic could lose what it has acknowledged."
        weak = GaugeMetricFamily("crowdix_topic_weakness", description, labels=["book", "topic", "setting"])
        for topic, setting in monitor.weak_topics:
            weak.add_metric([monitor.book, topic, setting], 1)
        yield weak
        if any(monitor.latencies.counts):
            description = "From an event's arrival at ingest to its committed publication."
            yield self._histogram("latency_seconds", description, monitor.latencies)
        description = "Event time from a call's opening until it was paid."
        yield self._histogram("call_time_to_pay_seconds", description, monitor.times_to_pay)

    def _market(self, latest: Publication) -> Iterator[Metric]:
        risk, calls, settings = latest.figures.risk, latest.figures.calls, latest.settings
        peak = self._monitor.crowdix_peak
        yield from self._gauge("index", "CrowdIx.", risk.crowdix)
        yield from self._gauge("index_peak", f"Highest CrowdIx after any event of the last {PEAK_SECONDS} s.", peak)
        thresholds = {"warning": settings.crowdix_warning, "critical": settings.crowdix_critical}
        yield self._gauges("index_threshold", "CrowdIx that raises an alert.", "level", thresholds)
        levels = {level: float(level == risk.crowding) for level in ("normal", *thresholds)}
        yield self._gauges("crowding", "1 for the level of the engine's crowding alert.", "level", levels)
        highest = self._monitor.crowding_peak
        reached = {"warning": float(highest != "normal"), "critical": float(highest == "critical")}
        yield self._gauges("crowding_peak", f"1 if it was this high in the last {PEAK_SECONDS} s.", "level", reached)
        yield from self._gauge("exposure_mean", "E(A), in the book's currency.", risk.mean_exposure)
        yield from self._gauge("exposure_std", "std(A), in the book's currency.", risk.std_exposure)
        yield from self._gauge(
            "default_fund_used_ratio", "Share of the fund that Cover 2 takes.", risk.default_fund_used
        )
        if settings.default_fund:
            limit = settings.default_fund_threshold
            yield from self._gauge("default_fund_threshold_ratio", "Share of the fund that raises an alert.", limit)
        yield from self._gauge("stress_probability", "The stress model's score.", risk.stress_probability)
        yield from self._gauge("stress_period", "1 while the margin rules release their buffer.", risk.stress_period)
        yield from self._gauge("margin_a", "Margin(A), in the book's currency.", risk.margin_a)
        yield from self._gauge("calls_open", "Open margin calls, overdue ones too.", len(calls))
        yield from self._gauge("calls_overdue", "Open calls past their deadline.", sum(call.overdue for call in calls))

    def _members(self, latest: Publication) -> Iterator[Metric]:
        for field, description in _MEMBER_FIGURES.items():
            values = {margin.member: getattr(margin, field) for margin in latest.figures.margins}
            yield self._gauges(f"member_{field}", description, "member", values)
        uncalled = {margin.member: 0.0 for margin in latest.figures.margins}
        calls, now = latest.figures.calls, latest.figures.risk.time
        for field, description in _CALL_FIGURES.items():
            values = uncalled | {call.member: float(getattr(call, field)) for call in calls}
            yield self._gauges(f"member_call_{field}", description, "member", values)
        left = {call.member: (call.due - now).total_seconds() for call in calls if call.due and now}
        yield self._gauges("member_call_seconds_left", "Event time until its open call is due.", "member", left)

    def _gaps(self, latest: Publication) -> Iterator[Metric]:
        risk = latest.figures.risk
        for name, description, count in (
            ("missing_closes", "Days that have ended without a close.", risk.missing_closes),
            ("pending_closes", "Days with trades or prices and no close yet.", risk.open_days),
            ("unbalanced_instruments", "Instruments with an imbalance alert.", risk.unbalanced_instruments),
            ("missing_prices", "Rates, prices and haircuts that the figures lack.", len(risk.missing_prices)),
            ("stale_prices", "Instruments whose trades have left their last price event behind.", risk.stale_prices),
        ):
            yield from self._gauge(name, description, count)

    def _backtest(self, latest: Publication) -> Iterator[Metric]:
        if test := latest.figures.risk.backtest:
            for name, description, value in (
                ("closes", "Closes that the daily backtest counts.", test.days),
                ("breaches", "Losses in those days beyond the requirement of the close before.", test.breaches),
                ("last_breaches", "The same, on the last of them.", test.last_breaches),
                ("coverage_ratio", "The share of their account-days with no breach.", test.coverage),
                ("target_ratio", "The coverage that the light is judged against.", latest.settings.var_level),
            ):
                yield from self._gauge(f"backtest_{name}", description, value)
            lights = {light: float(light == test.light) for light in ("green", "amber", "red")}
            yield self._gauges("backtest_light", "1 for the backtest's traffic light.", "light", lights)

    def _analysis(self, explanation: BookExplanation) -> Iterator[Metric]:
        members, instruments = explanation.members, explanation.instruments[:TOP_INSTRUMENTS]
        yield from self._gauge("analysis_seq", "The event that the analysis is as of.", explanation.seq)
        own = {each.member: each.own_risk for each in members}
        yield self._gauges("member_own_risk", "The member's Margin(A) less its crowding.", "member", own)
        crowded = {each.member: each.crowding for each in members}
        yield self._gauges("member_crowding", "Its Margin(A) that comes of moving with others.", "member", crowded)
        shares = {each.name: each.margin_a for each in instruments}
        yield self._gauges("instrument_margin_a", "Margin(A) due to the instrument; the largest.", "instrument", shares)
        for label, factors in (("instrument", instruments), ("factor", explanation.factors)):
            values = {each.name: each.elasticity for each in factors if each.elasticity is not None}
            yield self._gauges(f"{label}_elasticity", f"Of Margin(A) to the {label}'s volatility.", label, values)
        groups = {each.name: each.crowdix for each in explanation.groups if each.crowdix is not None}
        yield self._gauges("group_index", "CrowdIx among the members of a group.", "group", groups)
        causes = explanation.change.causes if explanation.change else {}
        yield self._gauges("margin_a_change", "Change in Margin(A) since the last close.", "cause", causes)

    def _progress(self, latest: Publication) -> Iterator[Metric]:
        monitor, risk = self._monitor, latest.figures.risk
        event_time = risk.time.timestamp() if risk.time else None
        yield from self._gauge("seq", "The event that the figures are as of.", risk.seq)
        yield from self._gauge("event_timestamp_seconds", "Event time of the figures.", event_time)
        yield from self._gauge("publication_timestamp_seconds", "When they were published.", monitor.published_at)
        yield from self._gauge(
            "market_seen_timestamp_seconds", "When a trade or a price last arrived.", monitor.market_seen_at
        )

    def _gauge(self, name: str, description: str, value: float | None) -> Iterator[Metric]:
        if value is not None:
            family = GaugeMetricFamily(f"crowdix_{name}", description, labels=["book"])
            family.add_metric([self._monitor.book], float(value))
            yield family

    def _histogram(self, name: str, description: str, durations: Durations) -> Metric:
        family = HistogramMetricFamily(f"crowdix_{name}", description, labels=["book"])
        buckets = zip([*map(str, durations.bounds_seconds), "+Inf"], accumulate(durations.counts), strict=True)
        family.add_metric([self._monitor.book], list(buckets), durations.total_seconds)
        return family

    def _gauges(self, name: str, description: str, label: str, values: Mapping[str, float]) -> Metric:
        return self._filled(GaugeMetricFamily(f"crowdix_{name}", description, labels=["book", label]), values)

    def _counters(self, name: str, description: str, label: str, values: Mapping[str, float]) -> Metric:
        return self._filled(CounterMetricFamily(f"crowdix_{name}", description, labels=["book", label]), values)

    def _filled(self, family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
        for label, value in values.items():
            family.add_metric([self._monitor.book, label], value)
        return family
