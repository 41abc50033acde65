import re
import subprocess
import time

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from riskcore.analysis import explain
from riskcore.outputs import Outcome, Reject, RejectReason
from streams.sinks.metrics import registry
from streams.sinks.monitor import Analysis, Monitor, Status
from tests.streams.engines import crowded_monitor, send
from tests.streams.publications import HOSTILE_NAME, TIME, active_monitor, publication
from tests.support import require
from tests.support.events import close
from tests.support.manual import ROOT
from tests.support.markets import event


def scrape(monitor):
    """Each sample by its name and its label besides the book, read back from the text that Prometheus gets."""
    samples = {}
    for family in text_string_to_metric_families(generate_latest(registry(monitor)).decode()):
        for sample in family.samples:
            assert sample.labels.pop("book") == "main"
            samples[":".join([sample.name.removeprefix("crowdix_"), *sample.labels.values()])] = sample.value
    return samples


def test_active_engine_exports_its_figures():
    expected = {
        "index": 0.65,
        "index_threshold:warning": 0.6,
        "index_threshold:critical": 0.72,
        "crowding:warning": 1,
        "crowding:normal": 0,
        "exposure_mean": 600,
        "exposure_std": 200,
        "margin_a": 2_000,
        f"member_margin_a:{HOSTILE_NAME}": 1_500,
        "member_requirement:small": 3_000,
        "member_collateral:small": 4_000,
        "member_shortfall:small": -1_000,
        "calls_open": 1,
        "calls_overdue": 1,
        "event_timestamp_seconds": TIME.timestamp(),
        "state:active": 1,
        "state:standby": 0,
    }
    assert scrape(active_monitor()).items() >= expected.items()


@pytest.mark.parametrize("state", [state for state in Status if state is not Status.ACTIVE])
def test_process_that_is_not_active_exports_no_figure(state):
    monitor = active_monitor()
    monitor.enter(state)
    samples = scrape(monitor)
    counters = {
        "events_total",
        "rejects_total",
        *(f"call_time_to_pay_seconds_{part}" for part in ("sum", "count", "bucket")),
    }
    assert {name.split(":")[0] for name in samples} == {"state", *counters}
    assert samples[f"state:{state}"] == 1


def test_engine_that_stops_renewing_its_lease_is_stalled_and_exports_no_figure():
    monitor = active_monitor()
    monitor.renew_lease(-1)
    samples = scrape(monitor)
    assert samples["state:stalled"] == 1
    assert "margin_a" not in samples


def test_undefined_crowdix_is_absent():
    samples = scrape(active_monitor(crowdix=None))
    assert not samples.keys() & {"index", "index_peak"}
    assert samples["margin_a"] == 2_000


def test_spike_shows_to_every_scrape_for_a_minute(monkeypatch):
    monitor = active_monitor(crowdix=0.5, outcome=Outcome(crowdix_peak=0.9))
    monitor.record(publication(crowdix=0.4))
    assert [scrape(monitor)["index_peak"] for _ in range(2)] == [0.9, 0.9]
    later = time.time() + 62
    monkeypatch.setattr(time, "time", lambda: later)
    assert scrape(monitor)["index_peak"] == 0.4


def test_counters_start_at_zero_and_add_up():
    fresh = scrape(Monitor("main"))
    assert [fresh[f"rejects_total:{reason}"] for reason in RejectReason] == [0] * len(RejectReason)
    assert fresh["events_total:close"] == fresh["events_total:unreadable"] == 0

    reject = Reject(seq=1, reason=RejectReason.DUPLICATE, detail="", source="", input="")
    monitor = active_monitor()
    monitor.record(publication(outcome=Outcome(rejects=[reject])))
    assert scrape(monitor).items() >= {"events_total:trade": 14, "rejects_total:duplicate": 1}.items()


def test_redis_is_reported_only_by_a_process_that_writes_to_it():
    monitor = Monitor("main")
    assert "redis_up" not in scrape(monitor)
    monitor.redis_up = False
    assert scrape(monitor)["redis_up"] == 0


@pytest.fixture
def every_metric():
    monitor = crowded_monitor()
    send(
        monitor,
        event("settings", changes={"default_fund": 1_000}),
        close(2, Y=11),
        event("stress_scenario", name="crash", shocks={"*": -0.3}),
        event("stress_model", coefficients={"vix": 1}),
        event("market_factors", time=monitor.latest.figures.risk.time, values={"vix": 1}),
    )
    monitor.set_analysis(Analysis(explain(monitor.engine.book(), monitor.latest.figures.risk), time.monotonic()))
    monitor.redis_up, monitor.lag_records, monitor.snapshot_at = True, {"ingest": 0}, 1e9
    monitor.standby_offset, monitor.durability_problems = 0, [("crowdix.main.journal", "replicas")]
    monitor.latencies.observe(0.1, 1)
    return generate_latest(registry(monitor))


def test_promtool_finds_no_fault(every_metric):
    result = subprocess.run([require("promtool"), "check", "metrics"], input=every_metric, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")


def test_manual_lists_exactly_the_metrics_that_are_exported(every_metric):
    documented = re.findall(r"`(crowdix_\w+)", (ROOT / "docs" / "http.md").read_text())
    assert set(documented) == set(re.findall(r"# TYPE (\w+)", every_metric.decode()))


def test_book_whose_input_is_stuck_exports_its_lag_and_no_figure():
    monitor = active_monitor()
    monitor.input_stuck, monitor.lag_records, monitor.snapshot_at = True, {"ingest": 7, "engine": 0}, 1e9
    samples = scrape(monitor)
    expected = {"state:stalled": 1, "lag_records:ingest": 7, "lag_records:engine": 0, "snapshot_timestamp_seconds": 1e9}
    assert samples.items() >= expected.items()
    assert "margin_a" not in samples


def test_latency_counts_each_event():
    monitor = active_monitor()
    for seconds, events in [(-1, 1), (0.05, 10), (0.07, 100), (1_000, 2)]:
        monitor.latencies.observe(seconds, events)
    samples = scrape(monitor)
    assert [samples[f"latency_seconds_bucket:{bound}"] for bound in (0.005, 0.05, 300.0, "+Inf")] == [1, 11, 111, 113]
    assert samples["latency_seconds_sum"] == pytest.approx(2_007.5)


@pytest.mark.parametrize(("kind", "seen"), [("trade", True), ("price", True), ("prices", True), ("clock", False)])
def test_market_is_seen_in_any_trade_or_price_and_not_in_a_heartbeat(kind, seen):
    text = generate_latest(registry(active_monitor(events={kind: 1}))).decode()
    assert ("crowdix_market_seen_timestamp_seconds{" in text) == seen
