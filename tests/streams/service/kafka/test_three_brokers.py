"""What only a cluster of several brokers can show."""

import asyncio
import json
import time

import pytest
from aiokafka import TopicPartition

from deploy.local import KafkaCluster
from streams.service.ingest.lag import InputWatch, watch_lag
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.durability import durability_problems
from streams.service.kafka.offsets import ingest_group
from streams.service.kafka.replication import Replication
from streams.service.kafka.topic_setup import describe_with_configs, ensure_topics
from streams.sinks.monitor import Monitor
from tests.support import eventually, skip_if_missing
from tests.support.brokers import GROUPS, Brokers
from tests.support.events import trade

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with skip_if_missing(), KafkaCluster(tmp_path_factory.mktemp("kafka")) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def kafka_address(kafka):
    """Puts this file's books on the three brokers."""
    return kafka.address


@pytest.fixture
def brokers(kafka):
    return Brokers(kafka.brokers)


def copies(book):
    """Each pair of replicas and min.insync.replicas that one of the book's partitions has."""
    with book.cluster.admin() as admin:
        return {
            (len(partition["replica_nodes"]), int(topic["config"]["min.insync.replicas"]))
            for topic in describe_with_configs(admin, book.name)
            for partition in topic["partitions"]
        }


def test_topics_get_three_replicas_and_two_in_sync(book):
    assert durability_problems(book.topics) == []
    assert copies(book) == {(3, 2)}


def test_topics_get_the_copies_that_were_asked_for_with_no_warning(book):
    fed = book.command("feed", "--seconds", 0.1, "--replicas", 2, "--min-in-sync", 2)
    assert fed.returncode == 0 and "docs/cluster.md" not in fed.stderr, fed.stderr
    assert copies(book) == {(2, 2)}


def test_topics_get_three_replicas_also_while_a_broker_is_down(book, brokers):
    brokers[3].kill()
    try:
        brokers.until_replaced(3)
        assert durability_problems(book.topics) == []
        assert copies(book) == {(3, 2)}
    finally:
        brokers[3].start()
        eventually(brokers.are_in_sync, 60)


def test_worker_warns_of_topics_with_too_few_copies(book):
    ensure_topics(Cluster(book.cluster.servers, replication=Replication(replicas=1)), book.name)
    worker, journal = book.start("--role", "ingest").until("ingesting"), book.topics.name("journal")
    eventually(lambda: worker.metrics.get(f"topic_weakness:replicas:{journal}") == 1)
    assert worker.metrics[f"topic_weakness:min.insync.replicas:{journal}"] == 1
    assert f"WARNING {journal} has a replication factor of 1, not 3" in worker.log


def test_input_that_was_read_is_not_taken_for_waiting_after_the_coordinator_moves(book, brokers):
    monitor, group = Monitor(book.name), ingest_group(book.topics)
    book.run_ingest(), book.run(watch_lag(book.topics, monitor, InputWatch()))
    for number in range(3):
        book.send(trade())
        sent_at = time.monotonic()
        eventually(lambda sent_at=sent_at: sent_at < monitor.input_read_until < time.monotonic())
        assert book.ingested()[TopicPartition(book.topics.name("trades"), 0)] == number + 1
        before = eventually(lambda: brokers.coordinator(group))
        brokers.move_leaders([GROUPS])
        eventually(lambda before=before: brokers.coordinator(group) != before)


def test_client_that_has_heard_of_one_broker_only_does_not_wait_for_it_once_it_is_frozen(book, brokers):
    journal = book.topics.name("journal")

    async def list_topics():
        async with book.cluster.consumer() as consumer:
            known = consumer._client.cluster
            known._brokers = {2: known.broker_metadata(2)}  # As after an outage of the other two.
            brokers[2].freeze()
            return await asyncio.wait_for(consumer.topics(), 20)  # A request's timeout is 40 s.

    try:
        assert journal in asyncio.run(list_topics())
    finally:
        brokers[2].thaw()
        eventually(brokers.are_in_sync, 60)


def test_publishing_resumes_within_ten_seconds_of_a_frozen_leaders_replacement(book, brokers):
    ingest, engine = book.start("--role", "ingest"), book.start("--role", "engine")
    ingest.until("ingesting"), engine.until("active", seconds=120)
    book.send(trade())
    book.until_trades(1)
    frozen = brokers.leaders()[book.topics.partition("journal")]
    brokers[frozen].freeze()
    try:
        brokers.until_replaced(frozen)
        replaced_at = time.time()
        book.send(trade())
        eventually(lambda: json.loads(engine.get("/api/v1/risk")).get("trades") == 2, 60)
        assert time.time() - replaced_at < 10
    finally:
        brokers[frozen].thaw()
