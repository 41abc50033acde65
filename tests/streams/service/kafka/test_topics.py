"""What Crowdix assumes of one broker and its topics."""

import asyncio
import json
from functools import partial

import kafka as kafka_python
import pytest
from aiokafka import TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from kafka.admin import ConfigResource, ConfigResourceType

from streams.errors import CrowdixError
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.durability import durability_problems
from streams.service.kafka.groups import all_to_one
from streams.service.kafka.replication import Replication
from streams.service.kafka.topic_setup import describe_with_configs, ensure_topics, find_topics
from streams.service.kafka.topic_watch import watch_topics
from streams.service.kafka.topics import INPUTS, OUTPUTS
from streams.sinks.metrics import registry
from streams.sinks.monitor import Monitor
from tests.support import eventually
from tests.support.events import trade

pytestmark = pytest.mark.slow


def configure(book, configs):
    resources = [ConfigResource(ConfigResourceType.TOPIC, book.topics.name(role), configs[role]) for role in configs]
    with book.cluster.admin() as admin:
        admin.alter_configs(resources)


def test_new_book_on_one_broker_has_no_durability_problem(book):
    assert durability_problems(book.topics) == []


def test_more_replicas_than_brokers_are_refused(book):
    with pytest.raises(CrowdixError, match=r"cannot create .*replication factor of 2"):
        ensure_topics(Cluster(book.cluster.servers, replication=Replication(replicas=2)), book.name)


def test_limit_that_can_trim_what_a_recovery_needs_is_a_durability_problem(book):
    by_size, by_age = {"retention.bytes": "1000000"}, {"retention.ms": "86400000"}
    configure(book, {"journal": by_size, "snapshots": by_age, "alerts": by_size, "risk": by_size, "trades": by_size})
    expected = [("alerts", "retention.bytes"), ("journal", "retention.bytes"), ("snapshots", "retention.ms")]

    def found():
        return sorted((topic.rpartition(".")[2], problem) for topic, problem, _ in durability_problems(book.topics))

    eventually(lambda: found() == expected)
    assert f"{book.topics.name('journal')} has retention.bytes=1000000" in book.command("feed", "--seconds", 0.1).stderr


def test_limit_that_is_set_under_a_running_worker_is_told_once_and_shown_while_it_lasts(book, caplog):
    monitor, journal = Monitor(book.name), book.topics.name("journal")
    labels = {"book": book.name, "topic": journal, "setting": "retention.bytes"}
    book.run(watch_topics(book.topics, monitor, every_seconds=0.05))
    for limit, shown in (("1000000", 1), ("-1", None)):
        configure(book, {"journal": {"retention.bytes": limit}})
        eventually(lambda shown=shown: registry(monitor).get_sample_value("crowdix_topic_weakness", labels) == shown)
    (warning,) = [each.message for each in caplog.records if each.name.startswith("streams")]
    assert warning.startswith(f"{journal} has retention.bytes=1000000")


def test_more_in_sync_than_replicas_is_refused(book):
    refused = book.command("run", "--replicas", 2, "--min-in-sync", 3)
    assert refused.returncode == 2 and "--min-in-sync 3 is more than --replicas 2" in refused.stderr


def test_brokers_before_2_8_are_refused_with_the_least_version(book, monkeypatch):
    monkeypatch.setattr("kafka.KafkaAdminClient", partial(kafka_python.KafkaAdminClient, api_version=(2, 7)))
    for open_topics in (ensure_topics, find_topics):
        with pytest.raises(CrowdixError, match=r"needs Kafka 2\.8 or later"):
            open_topics(book.cluster, book.name)


def test_worker_and_commands_read_topics_in_every_compression(book):
    codecs = {"trades": "zstd", "prices": "gzip", "control": "lz4", "journal": "zstd", "snapshots": "snappy"}
    codecs |= {"margins": "snappy", "risk": "zstd", "alerts": "lz4", "rejects": "gzip"}
    assert codecs.keys() > {*INPUTS, *OUTPUTS}
    configure(book, {role: {"compression.type": codec} for role, codec in codecs.items()})
    book.run_ingest(), book.run_engine()
    book.send(trade())
    closed = book.command("close", "2024-01-01")
    assert closed.returncode == 0, closed.stderr
    assert json.loads(closed.stdout)["trades"] == 1
    assert book.read("margins") and book.read("alerts")
    assert book.command("feed", "--seconds", 0.1).returncode == 0


@pytest.mark.parametrize("batches", [[1, 1, 1, 1], [3, 1]], ids=["between batches", "inside a batch"])
def test_producer_goes_on_past_its_largest_sequence_number(book, batches):
    partition = TopicPartition(book.topics.name("trades"), 0)

    async def write():
        async with book.cluster.producer() as producer:
            producer._txn_manager._sequence_numbers[partition] = 2**31 - 2
            for size in batches:
                batch = producer.create_batch()
                for _ in range(size):
                    batch.append(key=None, value=b"1", timestamp=None)
                await (await producer.send_batch(batch, partition.topic, partition=0))

    asyncio.run(asyncio.wait_for(write(), 30))
    assert book.read("trades") == [1] * 4


def test_member_with_two_assignors_joins_its_group_in_one_rebalance(book):
    options = {"group_id": book.name, "partition_assignment_strategy": [all_to_one(bytes), RoundRobinPartitionAssignor]}
    trades = book.topics.name("trades")

    async def generation():
        async with book.cluster.consumer(auto_offset_reset="latest", **options) as consumer:
            consumer.subscribe([trades])
            await consumer._subscription.wait_for_assignment()
            return consumer._coordinator.generation

    assert asyncio.run(asyncio.wait_for(generation(), 30)) == 1


def test_history_is_kept_for_400_days_until_a_worker_is_told_otherwise(book):
    def days():
        with book.cluster.admin() as admin:
            (topic,) = (each for each in describe_with_configs(admin, book.name) if each["name"].endswith(".history"))
        return int(topic["config"]["retention.ms"]) / 86_400_000, topic["config"]["retention.bytes"]

    assert book.topics and days() == (400, "-1")
    book.start("--retention-days", "2600").until("active")
    eventually(lambda: days() == (2_600, "-1"))
