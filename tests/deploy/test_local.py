"""The launchers give real servers, and clean up after themselves."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import redis
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import NewTopic
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from deploy.local import Kafka, Missing, Redis, StartFailed
from deploy.local.ports import is_listening
from tests.support import eventually, free_port


def test_kafka_shows_a_committed_transaction_and_hides_an_aborted_one(kafka_address):
    topic = "launcher.transactions"
    with closing(KafkaAdminClient(bootstrap_servers=kafka_address)) as admin:
        admin.create_topics([NewTopic(topic, 1, 1)])
    with closing(KafkaProducer(bootstrap_servers=kafka_address, transactional_id=topic)) as producer:
        producer.init_transactions()
        for value, end in [(b"aborted", producer.abort_transaction), (b"committed", producer.commit_transaction)]:
            producer.begin_transaction()
            producer.send(topic, value).get(timeout=30)
            end()

    reading = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "consumer_timeout_ms": 30_000}
    with closing(KafkaConsumer(bootstrap_servers=kafka_address, **reading)) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        assert next(consumer).value == b"committed"


def test_kafka_without_java_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(Missing, match="install Java 17 or later"):
        Kafka(tmp_path).start()


def test_redis_keeps_its_data_through_a_kill(tmp_path):
    with Redis(tmp_path) as server, redis.from_url(server.url) as client:
        client.set("call", "open")
        server.kill()
        assert not is_listening(server.port)
        server.start()
        assert client.get("call") == b"open"


def test_redis_needs_nothing_on_path(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with Redis(tmp_path) as server, redis.from_url(server.url) as client:
        assert client.info()["server_name"] == "valkey"


def test_frozen_service_answers_only_after_the_thaw(tmp_path):
    with Redis(tmp_path) as server, redis.from_url(server.url, socket_timeout=0.5) as client:
        server.freeze()
        with pytest.raises(redis.TimeoutError):
            client.ping()
        server.thaw()
        assert client.ping()


def test_failed_start_shows_the_end_of_the_log(tmp_path):
    with pytest.raises(StartFailed, match="no-such-option"):
        Redis(tmp_path, arguments=["--no-such-option", "1"]).start()


def test_stranger_on_the_port_is_not_taken_for_the_service(tmp_path, redis_server):
    with pytest.raises(StartFailed, match=f"{redis_server.address} is taken"):
        Redis(tmp_path, redis_server.port).start()


def test_service_outlives_the_thread_that_started_it(tmp_path):
    with Redis(tmp_path) as server, redis.from_url(server.url) as client:
        server.kill()
        with ThreadPoolExecutor() as thread:
            thread.submit(server.start).result()
        assert client.ping()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux signals a child when its parent dies")
def test_service_dies_with_a_parent_that_is_killed(tmp_path, pytestconfig):
    port = free_port()
    script = f"import pathlib, deploy.local as d; d.Redis(pathlib.Path({str(tmp_path)!r}), {port}).start(); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, cwd=pytestconfig.rootpath) as parent:
        eventually(lambda: is_listening(port))
        parent.kill()
    eventually(lambda: not is_listening(port), seconds=5)


@pytest.mark.slow
def test_prometheus_answers_queries_about_what_it_scraped(prometheus):
    registry = CollectorRegistry()
    Gauge("crowding", "A figure to scrape", ["book"], registry=registry).labels("main").set(0.25)
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    try:
        server = prometheus(f"127.0.0.1:{exporter.server_port}")
        assert eventually(lambda: server.query("sum by (book) (crowding)")) == [({"book": "main"}, 0.25)]
        with pytest.raises(ValueError, match="parse error"):
            server.query("sum(")
    finally:
        exporter.shutdown()
        exporter.server_close()
