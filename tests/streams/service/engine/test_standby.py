"""Whole workers: what they say of themselves, and how they end."""

import asyncio
import json
import time
import urllib.error
import urllib.request

import pytest
from pytest import approx

from deploy.local import Kafka
from tests.support import eventually, skip_if_missing
from tests.support.events import trade
from tests.support.service import LiveBook

pytestmark = pytest.mark.slow


def shown(worker):
    """The status and state of /readyz, the states that the metrics claim, and whether they hold figures."""
    try:
        answer = urllib.request.urlopen(f"http://127.0.0.1:{worker.port}/readyz", timeout=30)
    except urllib.error.HTTPError as error:
        answer = error
    metrics = worker.metrics
    states = [name.removeprefix("state:") for name, value in metrics.items() if name.startswith("state:") and value]
    return answer.status, json.load(answer)["state"], states, "margin_a" in metrics


def test_standby_disturbs_nothing_and_takes_over_after_sigterm(book):
    started = time.time()
    first = book.start("--snapshot-seconds", "0.1").until("active")
    second = book.start().until("standby")
    book.send(trade(), trade())
    book.until_trades(2)
    eventually(lambda: shown(first) == (200, "active", ["active"], True))
    assert shown(second) == (200, "standby", ["standby"], False)
    assert first.log.count("recovering from") == 1
    assert "recovering from" not in second.log
    health = {"lag_records:ingest": 0, "lag_records:engine": 0, "latency_seconds_count": 2}
    eventually(lambda: first.metrics.items() >= health.items())
    eventually(lambda: started < first.metrics.get("snapshot_timestamp_seconds", 0) < time.time())

    assert first.stop() == 0
    assert first.log.endswith("INFO stopped\n")
    assert [line for line in first.log.splitlines() if " INFO " not in line] == []
    assert json.loads(second.until("active").get("/api/v1/risk"))["trades"] == 2
    assert started < second.metrics["snapshot_timestamp_seconds"]


def test_standby_is_warm_so_it_takes_over_with_neither_snapshots_nor_the_journals_past(book):
    first = book.start("--alpha", "7").until("active")
    book.send(trade())
    book.until_trades(1)
    second = book.start("--alpha", "2").until("standby")
    assert "on taking over it will change alpha from 7.0 to 2.0" in second.log
    book.send([trade("C") for _ in range(100)])
    before = book.until_trades(101)
    end = book.offsets("journal")[1]
    time.sleep(0.5)
    eventually(lambda: second.metrics.items() >= {"lag_records:standby": 0, "standby_other_settings": 1}.items())
    assert book.offsets("snapshots") == (0, 0)
    book.delete_before("journal", end)

    first.kill()
    second.until("active")
    assert second.log.count("loaded the book") == 1
    eventually(lambda: book.until_trades(101).margin_a == approx(before.mean_exposure + 2 * before.std_exposure))
    assert [alert["kind"] for alert in book.read("alerts")].count("settings_changed") == 1


def test_worker_is_recovering_then_active_then_stalled_and_ends_cleanly_with_the_broker_gone(tmp_path, redis_server):
    with (
        skip_if_missing(),
        Kafka(tmp_path / "kafka") as broker,
        LiveBook(broker.address, redis_server.url, tmp_path) as book,
    ):

        async def start_behind_an_open_transaction():
            async with book.cluster.producer(transactional_id="other") as producer:
                await producer.begin_transaction()
                await producer.send_and_wait(book.topics.name("risk"), b"{}")
                worker = book.start().until("recovering")
                assert shown(worker) == (503, "recovering", ["recovering"], False)
                await producer.abort_transaction()
            return worker

        worker = asyncio.run(start_behind_an_open_transaction()).until("active")
        broker.kill()
        assert shown(worker.until("stalled")) == (503, "stalled", ["stalled"], False)
        assert worker.stop() == 0
