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
"""How many instruments get series of their own: those that add the most to Margin(A)."""

_EVENT_TYPES = [str(kind.__struct_config__.tag) for kind in (*get_args(Event), Unreadable)]
_MEMBER_FIGURES = {
    "sigma": "Standard deviation of the member's profit and loss.",
    "margin_a": "The member's share of Margin(A).",
    "requirement": "Margin required of the member.",
    "collateral": "The member's collateral.",
    "shortfall": "Requirement, unrealised loss and what is owed, less collateral; negative is collateral to spare.",
    "owed": "Losses that have left the book at a close, and are not paid.",
}
"""The fields of `Margin` that become `crowdix_member_FIELD`, with their help texts."""
_CALL_FIGURES = {
    "amount": "The amount of the member's open call, or 0.",
    "outstanding": "What the member must pay now on its open call, or 0.",
    "overdue": "1 if the member's open call is past its deadline.",
}
"""The fields of `Call` that become `crowdix_member_call_FIELD`, with their help texts."""

_HIDDEN_FROM_MEMBERS = ("crowdix_member_own_risk", "crowdix_member_crowding")
"""Together with its sigma, this split of a member's Margin(A) would give the market's std(A) away."""
_SHOWN_TO_ALL_MEMBERS = ("crowdix_state", "crowdix_event_timestamp_seconds")


def registry(monitor: Monitor, member: str | None = None) -> CollectorRegistry:
    """Returns a registry of everything that `monitor` shows, or of only what `member` may see."""
    collectors = CollectorRegistry()
    collectors.register(_MonitorCollector(monitor) if member is None else _MemberCollector(monitor, member))
    return collectors


class _MemberCollector(Collector):
    """Collects one member's own figures, with the process's state and the figures' event time."""

    def __init__(self, monitor: Monitor, member: str) -> None:
        self._all_metrics = _MonitorCollector(monitor)
        self._member = member

    def collect(self) -> Iterator[Metric]:
        for family in self._all_metrics.collect():
            if family.name.startswith("crowdix_member_") and family.name not in _HIDDEN_FROM_MEMBERS:
                family.samples = [sample for sample in family.samples if sample.labels["member"] == self._member]
                yield family
            elif family.name in _SHOWN_TO_ALL_MEMBERS:
                yield family


class _MonitorCollector(Collector):
    """Collects every metric. Each name gets the prefix `crowdix_`, and each series the label `book`."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        yield from self._process()
        yield from self._pipeline()

        latest = self._monitor.latest
        if latest is not None:
            yield from self._crowding(latest)
            yield from self._market(latest)
            yield from self._members(latest)
            yield from self._progress(latest)
            yield from self._data_gaps(latest)
            yield from self._backtest(latest)

        analysis = self._monitor.analysis
        if analysis is not None:
            yield from self._analysis(analysis.explanation)

    def _process(self) -> Iterator[Metric]:
        """Yields the process's state, whether it reaches Redis, and its counts of events."""
        monitor = self._monitor
        current = monitor.state
        states = {state.value: float(state is current) for state in Status}
        yield self._gauges("state", "1 for the state that this process is in.", "state", states)
        yield from self._gauge("redis_up", "1 if the last exchange with Redis succeeded.", monitor.redis_up)

        # Counters start at zero, or rate() would miss the first of each kind.
        events = dict.fromkeys(_EVENT_TYPES, 0) | monitor.events
        yield self._counters("events", "Events that the engine has read, rejected ones too.", "type", events)
        rejects = {reason.value: 0 for reason in RejectReason} | monitor.rejects
        yield self._counters("rejects", "Events that were rejected.", "reason", rejects)

    def _pipeline(self) -> Iterator[Metric]:
        """Yields lag, durability and timings. A stalled process shows them too, since that is when they are needed."""
        monitor = self._monitor
        yield self._gauges("lag_records", "Kafka records that a stage has yet to read.", "stage", monitor.lag_records)
        yield from self._gauge("snapshot_timestamp_seconds", "When the last snapshot was written.", monitor.snapshot_at)
        if monitor.standby_offset is not None:
            description = "Settings that this standby would change if it took over."
            yield from self._gauge("standby_other_settings", description, len(monitor.other_settings))

        description = "1 for each setting by which a topic could lose what it has acknowledged."
        problems = GaugeMetricFamily("crowdix_topic_weakness", description, labels=["book", "topic", "setting"])
        for topic, setting in monitor.durability_problems:
            problems.add_metric([monitor.book, topic, setting], 1)
        yield problems

        if any(monitor.latencies.counts):
            description = "From an event's arrival at ingest to its committed publication."
            yield self._histogram("latency_seconds", description, monitor.latencies)
        description = "Event time from a call's opening until it was paid."
        yield self._histogram("call_time_to_pay_seconds", description, monitor.times_to_pay)

    def _crowding(self, latest: Publication) -> Iterator[Metric]:
        """Yields CrowdIx and the level of the crowding alert, each with its recent peak."""
        risk = latest.figures.risk
        settings = latest.settings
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

    def _market(self, latest: Publication) -> Iterator[Metric]:
        """Yields the figures of the book as a whole: exposure, default fund, stress, margin and calls."""
        risk = latest.figures.risk
        calls = latest.figures.calls
        settings = latest.settings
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
        """Yields each member's margin figures and its open call."""
        margins = latest.figures.margins
        for field, description in _MEMBER_FIGURES.items():
            values = {margin.member: getattr(margin, field) for margin in margins}
            yield self._gauges(f"member_{field}", description, "member", values)

        calls = latest.figures.calls
        zeros = {margin.member: 0.0 for margin in margins}
        for field, description in _CALL_FIGURES.items():
            values = zeros | {call.member: float(getattr(call, field)) for call in calls}
            yield self._gauges(f"member_call_{field}", description, "member", values)

        now = latest.figures.risk.time
        seconds_left = {call.member: (call.due - now).total_seconds() for call in calls if call.due and now}
        yield self._gauges("member_call_seconds_left", "Event time until its open call is due.", "member", seconds_left)

    def _progress(self, latest: Publication) -> Iterator[Metric]:
        """Yields how far the engine has got, and how fresh its figures are."""
        monitor = self._monitor
        risk = latest.figures.risk
        event_time = risk.time.timestamp() if risk.time else None
        yield from self._gauge("seq", "The event that the figures are as of.", risk.seq)
        yield from self._gauge("event_timestamp_seconds", "Event time of the figures.", event_time)
        yield from self._gauge("publication_timestamp_seconds", "When they were published.", monitor.published_at)
        yield from self._gauge(
            "market_seen_timestamp_seconds", "When a trade or a price last arrived.", monitor.market_seen_at
        )

    def _data_gaps(self, latest: Publication) -> Iterator[Metric]:
        """Yields counts of the input that is missing or out of date."""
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
        """Yields the results of the daily backtest, once there are any."""
        backtest = latest.figures.risk.backtest
        if not backtest:
            return
        for name, description, value in (
            ("closes", "Closes that the daily backtest counts.", backtest.days),
            ("breaches", "Losses in those days beyond the requirement of the close before.", backtest.breaches),
            ("last_breaches", "The same, on the last of them.", backtest.last_breaches),
            ("coverage_ratio", "The share of their account-days with no breach.", backtest.coverage),
            ("target_ratio", "The coverage that the light is judged against.", latest.settings.var_level),
        ):
            yield from self._gauge(f"backtest_{name}", description, value)
        lights = {light: float(light == backtest.light) for light in ("green", "amber", "red")}
        yield self._gauges("backtest_light", "1 for the backtest's traffic light.", "light", lights)

    def _analysis(self, explanation: BookExplanation) -> Iterator[Metric]:
        """Yields where Margin(A) comes from, by member, instrument, factor, group and cause."""
        yield from self._gauge("analysis_seq", "The event that the analysis is as of.", explanation.seq)

        own_risk = {member.member: member.own_risk for member in explanation.members}
        yield self._gauges("member_own_risk", "The member's Margin(A) less its crowding.", "member", own_risk)
        crowding = {member.member: member.crowding for member in explanation.members}
        yield self._gauges("member_crowding", "Its Margin(A) that comes of moving with others.", "member", crowding)

        instruments = explanation.instruments[:TOP_INSTRUMENTS]
        shares = {instrument.name: instrument.margin_a for instrument in instruments}
        yield self._gauges("instrument_margin_a", "Margin(A) due to the instrument; the largest.", "instrument", shares)
        for label, sources in (("instrument", instruments), ("factor", explanation.factors)):
            values = {source.name: source.elasticity for source in sources if source.elasticity is not None}
            yield self._gauges(f"{label}_elasticity", f"Of Margin(A) to the {label}'s volatility.", label, values)

        groups = {group.name: group.crowdix for group in explanation.groups if group.crowdix is not None}
        yield self._gauges("group_index", "CrowdIx among the members of a group.", "group", groups)
        causes = explanation.change.causes if explanation.change else {}
        yield self._gauges("margin_a_change", "Change in Margin(A) since the last close.", "cause", causes)

    def _gauge(self, name: str, description: str, value: float | None) -> Iterator[Metric]:
        """Yields a gauge with one series, or nothing if the value is not known."""
        if value is not None:
            family = GaugeMetricFamily(f"crowdix_{name}", description, labels=["book"])
            family.add_metric([self._monitor.book], float(value))
            yield family

    def _gauges(self, name: str, description: str, label: str, values: Mapping[str, float]) -> Metric:
        """Returns a gauge with a series for each key of `values`, which is that series' `label`."""
        return self._with_series(GaugeMetricFamily(f"crowdix_{name}", description, labels=["book", label]), values)

    def _counters(self, name: str, description: str, label: str, values: Mapping[str, float]) -> Metric:
        """Returns a counter with a series for each key of `values`, which is that series' `label`."""
        return self._with_series(CounterMetricFamily(f"crowdix_{name}", description, labels=["book", label]), values)

    def _histogram(self, name: str, description: str, durations: Durations) -> Metric:
        family = HistogramMetricFamily(f"crowdix_{name}", description, labels=["book"])
        upper_bounds = [*map(str, durations.bounds_seconds), "+Inf"]
        buckets = list(zip(upper_bounds, accumulate(durations.counts), strict=True))
        family.add_metric([self._monitor.book], buckets, durations.total_seconds)
        return family

    def _with_series(self, family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
        for label_value, value in values.items():
            family.add_metric([self._monitor.book, label_value], value)
        return family
