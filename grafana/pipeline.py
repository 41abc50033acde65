"""The pipeline dashboard: whether the service is keeping up."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.frame import framed
from grafana.panels import NUMBER, Panel, lines, number
from grafana.queries import BOOK, figure, rate, reading


def pipeline() -> Dashboard:
    return framed("pipeline", "Rates, lag, latency, rejects, snapshots and Redis.", [*_now(), *_history()])


def _now() -> list[Panel]:
    return [
        number(
            "Workers down",
            "Workers of this book that Prometheus cannot scrape.",
            f'sum(1 - up{{job="crowdix", {BOOK}}})',
            NUMBER,
            colours={1: "red"},
        ),
        number(
            "Redis",
            "Whether calls and alerts reach Redis. Margining goes on without it.",
            reading("redis_up"),
            NUMBER,
            words={0: ("Down", "red"), 1: ("Up", "green")},
            absent="No writer",
        ),
        number(
            "Snapshot age",
            "A recovery replays the journal from the last snapshot.",
            f"time() - {figure('snapshot_timestamp_seconds')}",
            "s",
            absent="None",
        ).decimals(0),
        number(
            "Closes missing", "Days that ended with no close.", figure("missing_closes"), NUMBER, colours={1: "red"}
        ),
        number(
            "Prices missing",
            "Missing rates, prices and haircuts. Each leaves a position or some collateral out of the figures.",
            figure("missing_prices"),
            NUMBER,
            colours={1: "red"},
        ),
        number(
            "Unbalanced",
            "Instruments whose buys and sells have stayed out of balance.",
            figure("unbalanced_instruments"),
            NUMBER,
            colours={1: "red"},
        ),
    ]


def _latency(quantile: float) -> str:
    # The comparison drops the NaN of a time with no event.
    return f"histogram_quantile({quantile}, {rate('latency_seconds_bucket', by='le')}) >= 0"


def _history() -> list[Panel]:
    return [
        lines("Events", "Events read a second, rejected ones too.", {"{{type}}": rate("events_total", "type")}, "cps"),
        lines(
            "Rejects",
            "Events rejected a second. A duplicate is a harmless retry; any other is missing from the figures.",
            {"{{reason}}": rate("rejects_total", "reason")},
            "cps",
        ),
        lines(
            "Lag",
            "Kafka records that each stage has yet to read. A record can hold many events.",
            {"{{stage}}": reading("lag_records", by="stage")},
            "short",
            width=8,
        ),
        lines(
            "Latency",
            "From an event's arrival to its committed publication, estimated from a histogram.",
            {"Median": _latency(0.5), "99th percentile": _latency(0.99)},
            "s",
            width=8,
        ),
        lines(
            "Workers by state",
            "A standby takes over when the active engine fails.",
            {"{{state}}": f"sum by (state) ({reading('state', by='instance, state')})"},
            NUMBER,
            width=8,
        ).decimals(0),
    ]
