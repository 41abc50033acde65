"""The processes of a failure run, and their supervisor."""

import json
import time
from contextlib import ExitStack, contextmanager

from deploy.local import Kafka, KafkaCluster, Redis
from streams.errors import CrowdixError
from streams.service.kafka.offsets import ingest_group
from streams.service.kafka.topic_setup import ensure_topics
from tests.failures.load import PARTITIONS, TRADES_PER_RECORD, Load
from tests.failures.pauses import Pauses
from tests.support import eventually
from tests.support.brokers import Brokers
from tests.support.service import LiveBook

PATIENCE_SECONDS = 120
# After a kill a broker reads all of its open segments again, which would take longer with every fault.
_SHORT_SEGMENTS = {"log.roll.ms": "30000"}
KAFKAS_TIMEOUTS = {
    "broker.session.timeout.ms": "9000",
    "broker.heartbeat.interval.ms": "2000",
    "request.timeout.ms": "30000",
}


class FailureStack:
    """Two ingest workers and two engines, on brokers and a Redis of their own."""

    def __init__(self, brokers, redis, book, load):
        self.brokers, self.redis, self.book, self.load = brokers, redis, book, load
        self.ingests = [self.start("ingest"), self.start("ingest")]
        self.engines = [self.start("engine"), self.start("engine")]
        self.exited, self.pauses = [], Pauses()

    def start(self, role):
        return self.book.start("--role", role, "--snapshot-seconds", "3")

    def until(self, check):
        """Waits for `check`, and meanwhile starts again any worker that has exited."""

        def supervised():
            for role, workers in (("ingest", self.ingests), ("engine", self.engines)):
                for index, worker in enumerate(workers):
                    if worker.process.poll() is not None:
                        if worker.process.returncode == 0:
                            raise RuntimeError(f"a worker gave up, yet exited with 0:\n{worker.log}")
                        self.exited.append(worker)
                        workers[index] = self.start(role)
            time.sleep(0.1)  # Asking costs the workers and brokers time, of which they have little.
            try:
                return check()
            except CrowdixError as error:  # The broker is not quite back.
                raise AssertionError(error) from None

        return eventually(supervised, PATIENCE_SECONDS)

    def active(self):
        return self.until(lambda: next((engine for engine in self.engines if engine.state == "active"), None))

    def sharers(self):
        """The ids of the ingest group's members, once all of our workers are in it and one has all the input."""

        def stable():
            group = ingest_group(self.book.topics)
            with self.book.cluster.admin() as admin:
                described = admin.describe_groups([group])[group]
            assert described["group_state"] == "Stable" and len(described["members"]) == len(self.ingests), described
            assert sum(bool(each["member_assignment"]["assigned_partitions"]) for each in described["members"]) == 1
            return {member["member_id"] for member in described["members"]}

        return self.until(stable)

    def ingesting(self):
        """The ingest worker that was the last to be given the input."""

        def given_at(worker):
            return max((line for line in worker.log.splitlines() if "INFO ingest has the input" in line), default="")

        return max(self.ingests, key=given_at)

    def flowing(self):
        """Waits until trades that are sent from now on have been published."""
        trades = self.load.trades + 2 * TRADES_PER_RECORD  # One record may be on its way already.
        self.until(lambda: self._published_trades() >= trades)

    def settle(self):
        """Waits until every process is in its place, and all that was sent before now has been published."""
        ends, trades = self.load.ends, self.load.trades

        def caught_up():
            assert [worker.state for worker in self.ingests] == ["ingesting"] * len(self.ingests)
            assert sorted(str(engine.state) for engine in self.engines) == ["active", "standby"]
            assert self._published_trades() >= trades
            assert self.brokers.are_in_sync()
            ingested = self.book.ingested()
            return all(ingested.get(partition, 0) >= end for partition, end in ends.items())

        self.until(caught_up)

    def _published_trades(self):
        return max(json.loads(engine.get("/api/v1/risk") or "{}").get("trades", -1) for engine in self.engines)


@contextmanager
def running(folder, seed, broker_count, properties):
    properties = _SHORT_SEGMENTS | properties
    with ExitStack() as parts:
        if broker_count == 1:
            kafka = parts.enter_context(Kafka(folder / "kafka", properties=properties))
            brokers = Brokers({1: kafka})
        else:
            kafka = parts.enter_context(KafkaCluster(folder / "kafka", broker_count, properties=properties))
            brokers = Brokers(kafka.brokers)
        redis = parts.enter_context(Redis(folder / "redis"))
        book = parts.enter_context(LiveBook(kafka.address, redis.url, folder))
        load = Load(ensure_topics(book.cluster, book.name, PARTITIONS), seed)
        yield FailureStack(brokers, redis, book, load)
