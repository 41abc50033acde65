"""The service end to end, on real Kafka, Redis and Prometheus."""

import csv
import datetime as dt
import json
import subprocess

import msgspec
import pytest
from pytest import approx
from redis import Redis

from riskcore import Engine, Settings
from streams.errors import CrowdixError
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.topic_setup import ensure_topics
from tests.support import eventually, free_port, require
from tests.support.events import close, collateral, price, settings, trade
from tests.support.manual import example


@pytest.mark.slow
def test_real_trades_give_the_expected_figures_in_kafka_prometheus_and_redis(book, prometheus, shared_data):
    nepse = shared_data / "nepse"
    worker = book.start("--assume-funded")
    server = prometheus(f"127.0.0.1:{worker.port}")
    worker.until("active")
    fed = book.command("feed", *sorted((nepse / "trades").iterdir()), "--prices", nepse / "closes.csv")
    assert fed.returncode == 0, fed.stderr
    book.until_trades(505_619, seconds=180)
    eventually(lambda: any(risk["closed"] == "2024-05-16" for risk in book.read("risk")))

    days = list(csv.DictReader((nepse / "own-trades-no-mark/expected-daily.csv").read_text().splitlines()))
    closes = {risk["closed"]: risk for risk in book.read("risk")}
    for day in days:
        for field in ("crowdix", "mean_exposure", "std_exposure", "margin_a"):
            assert closes[day["date"]][field] == approx(float(day[field]), rel=1e-6)
    published = {(each["closed"], each["member"]): each for each in book.read("margins") if each["closed"]}
    members = list(csv.DictReader((nepse / "own-trades-no-mark/expected-members.csv").read_text().splitlines()))
    assert len(members) == sum(each["sigma"] > 0 for each in published.values())
    for row in members:
        margin = published[row["date"], row["member"]]
        assert (margin["sigma"], margin["margin_a"]) == approx((float(row["sigma"]), float(row["margin_a"])), rel=1e-6)
    assert book.read("rejects") == []

    def scraped(name):
        return [sample.value for sample in server.query(f'{name}{{book="{book.name}"}}')]

    eventually(lambda: scraped("crowdix_index") == approx([float(days[-1]["crowdix"])], rel=1e-6))
    assert sum(scraped("crowdix_member_margin_a")) == approx(float(days[-1]["margin_a"]), rel=1e-6)

    alerts, redis = book.read("alerts"), Redis.from_url(book.redis_url)
    assert {each["state"] for each in alerts if each["kind"] == "margin_call"} == {"opened", "raised", "overdue", "met"}
    stream = f"crowdix:{{{book.name}}}:alerts"
    eventually(lambda: [json.loads(fields[b"data"]) for _, fields in redis.xrange(stream)] == alerts)


def test_readmes_trade_typed_into_kcat_moves_a_margin_and_opens_a_call(book):
    require("kcat")
    book.start().until("active")
    typed = example("kcat -P").replace("127.0.0.1:9092", book.cluster.servers)
    subprocess.run(["sh", "-ec", typed.replace("crowdix.main.", f"crowdix.{book.name}.")], check=True, timeout=30)
    book.until_trades(1)

    tailed = book.command("tail", "margins", "--no-follow")
    margins = {each["member"]: each for each in map(json.loads, tailed.stdout.splitlines())}
    assert margins["ALPHA"]["sigma"] == approx(1000 * 4.25 * 0.03)
    call = eventually(lambda: Redis.from_url(book.redis_url).hget(f"crowdix:{{{book.name}}}:calls", "ALPHA"))
    assert json.loads(call)["amount"] == margins["ALPHA"]["shortfall"]

    closed, verified = (book.command(*line.split()[1:]) for line in example("crowdix close").splitlines())
    assert (json.loads(closed.stdout)["closed"], verified.returncode) == ("2026-05-04", 0)


def test_bad_records_become_rejects_and_the_next_is_processed(book):
    first = trade()
    book.send(b"{oops", None, first, [trade(), first], b'{"type": "price"}', trade())
    book.start()
    book.until_trades(3)
    rejects = [(each["reason"], each["source"].partition(".trades")[2]) for each in book.read("rejects")]
    assert rejects == [
        ("malformed", "[0] offset 0"),
        ("malformed", "[0] offset 1"),
        ("duplicate", "[0] offset 3 item 1"),
        ("invalid", "[0] offset 4"),
    ]
    assert book.read("rejects")[0]["input"] == "{oops"


@pytest.mark.slow
def test_simulated_feed_names_its_book_and_goes_on_after_the_last_day(book):
    book.run_ingest(), book.run_engine()
    book.send(trade(time=dt.datetime(2015, 3, 2, 10)))
    book.until_trades(1)
    fed = book.command("feed", "--seconds", "0.1")
    assert fed.stderr.startswith(f"Sending a simulated market to book {book.name}. ")
    assert book.read("trades")[1][0]["date"] >= "2015-03-04"


@pytest.mark.slow
def test_restart_recovers_from_the_journal_and_keeps_settings_sent_since(book):
    before = [trade(), collateral("A", 50), settings(alpha=3), trade("C", "A", 10)]
    after = [price(9, clock="10:01"), trade("D", "C", 7, clock="10:02")]
    worker = book.start("--alpha", "5", "--margin-scale", "2").until("active")
    book.send(*before)
    book.until_trades(2)
    assert worker.stop() == 0
    book.send(*after)
    book.start("--alpha", "5", "--margin-scale", "2")
    risk = book.until_trades(3)

    engine = Engine(Settings(alpha=5, margin_scale=2))
    expected = engine.apply(before + after).alerts
    assert risk.margin_a == engine.figures().risk.margin_a
    assert [(each["state"], each.get("member"), each.get("amount")) for each in book.read("alerts")] == [
        (each.state, each.member or None, each.amount or None) for each in expected
    ]
    assert book.read("rejects") == []


@pytest.mark.slow
def test_close_waits_for_the_days_trades_and_cannot_be_repeated(book):
    book.send(*[trade() for _ in range(300)])
    book.start()
    closed = book.command("close", "2024-01-01", "--price", "X=11")
    assert closed.returncode == 0, closed.stderr
    risk = msgspec.json.decode(closed.stdout)
    assert (risk["closed"], risk["trades"]) == ("2024-01-01", 300)
    assert risk["mean_exposure"] == approx(2 * 30_000 * 11 * 0.03 * 0.94**0.5 * 0.3989423)
    again = book.command("close", "2024-01-01")
    assert (again.returncode, "has closed up to 2024-01-01" in again.stderr) == (2, True)


@pytest.mark.slow
def test_quiet_market_makes_a_call_overdue(book):
    book.start("--call-deadline-seconds", "1")
    book.send(trade())
    overdue = eventually(lambda: [each for each in book.read("alerts") if each["state"] == "overdue"])
    assert overdue[0]["time"].startswith("2024-01-01T10:00:")  # On by the silence, not to today.


@pytest.mark.parametrize(
    ("role", "spec", "cause"),
    [
        ("journal", {"num_partitions": 2}, "must have one"),
        ("trades", {"configs": {"cleanup.policy": "compact"}}, "set it to delete"),
        ("margins", {}, "set it to compact"),
    ],
)
def test_topic_that_is_set_up_wrongly_is_refused(book, role, spec, cause):
    with book.cluster.admin() as admin:
        admin.create_topics({f"crowdix.{book.name}.{role}": spec}, wait_for_metadata=True)
    with pytest.raises(CrowdixError, match=f"{role} has .*{cause}"):
        ensure_topics(book.cluster, book.name)


def test_unknown_book_gives_one_clear_line(book):
    result = book.command("tail", "risk")
    assert (result.returncode, result.stderr.count("\n"), "there is no book" in result.stderr) == (1, 1, True)


def test_unreachable_broker_is_named(monkeypatch):
    monkeypatch.setattr("streams.service.kafka.cluster.CONNECT_SECONDS", 1)
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(CrowdixError, match=f"cannot reach Kafka at {address}"):
        ensure_topics(Cluster(address), "main")


@pytest.mark.slow
def test_service_closes_the_day_itself_once_its_time_has_passed(book):
    book.start("--close-time", "10:01")
    book.send(trade(clock="10:00:59"))
    (closed,) = eventually(lambda: [each for each in book.read("risk") if each["closed"]])
    assert (closed["closed"], closed["trades"], book.read("rejects")) == ("2024-01-01", 1, [])


@pytest.mark.slow
def test_rule_changes_the_calls_and_a_kill_changes_nothing(book):
    # The second trade is within the buffer that the rule holds, and the third is not.
    events = [collateral("A", 400), trade(), close(1), trade(quantity=20, day=2), trade(quantity=30, day=2)]

    def calls(alerts):
        return [(each["state"], each["amount"]) for each in alerts if each.get("member") == "A"]

    worker = book.start("--margin-rule", "smooth_transition", "--snapshot-seconds", "0.1").until("active")
    book.send(*events[:3])
    eventually(lambda: any(each["closed"] for each in book.read("risk")))
    worker.kill()
    book.send(*events[3:])
    book.start()
    book.until_trades(3)

    with_rule, without = (Engine(Settings(margin_rule=rule)) for rule in ("smooth_transition", "off"))
    expected = calls(msgspec.to_builtins(with_rule.apply(events).alerts))
    assert calls(book.read("alerts")) == expected != calls(msgspec.to_builtins(without.apply(events).alerts))
