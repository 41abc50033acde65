"""Who leads what in a local cluster, and moving that."""

import asyncio

from aiokafka import errors
from aiokafka.client import CoordinationType
from aiokafka.conn import create_conn
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest
from kafka import TopicPartition

from deploy.local.ports import HOST
from streams.service.kafka.cluster import Cluster
from tests.support import eventually

GROUPS, TRANSACTIONS = "__consumer_offsets", "__transaction_state"
_PREFERRED = 0
_PATIENCE_SECONDS = 120


class Brokers(dict):
    """The brokers by their ids. A question that cannot be answered yet raises `AssertionError`."""

    def leaders(self):
        """By partition."""
        return {partition: leader for partition, (leader, *_) in self._partitions().items()}

    def are_in_sync(self):
        return all(set(replicas) == set(in_sync) for _, replicas, in_sync in self._partitions().values())

    def coordinator(self, name, of=GROUPS):
        kind = CoordinationType.GROUP if of == GROUPS else CoordinationType.TRANSACTION
        answer = self._ask(FindCoordinatorRequest(name, kind))
        assert answer.error_code == 0
        return answer.coordinator_id

    def until_replaced(self, lost):
        """Waits until other brokers lead all that this one did, as far as they have a copy."""

        def replaced():
            partitions = self._partitions(without=lost).values()
            return all(leader not in (lost, -1) or replicas == [lost] for leader, replicas, _ in partitions)

        eventually(replaced, _PATIENCE_SECONDS)

    def move_leaders(self, topics):
        """Makes the next replica of each of their partitions the preferred one, and has it elected."""
        orders = {}
        for partition, (leader, replicas, _) in eventually(self._partitions).items():
            if partition.topic in topics:
                heir = replicas.index(leader) + 1
                orders[partition] = replicas[heir:] + replicas[:heir]
        with self._admin() as admin:
            assert orders and not any(admin.alter_partition_reassignments(orders).values())
        self._elect({partition: replicas[0] for partition, replicas in orders.items()})

    def elect_preferred(self):
        """As Kafka does by itself within five minutes of a broker's return."""
        eventually(self.are_in_sync, _PATIENCE_SECONDS)
        self._elect({partition: replicas[0] for partition, (_, replicas, _) in eventually(self._partitions).items()})

    def _elect(self, wanted):
        def elected():
            if wanted.items() <= self.leaders().items():
                return True
            with self._admin() as admin:
                admin.elect_leaders(_PREFERRED, list({partition.topic for partition in wanted}), raise_errors=False)
            return False

        eventually(elected, _PATIENCE_SECONDS)

    def _admin(self):
        return Cluster(",".join(broker.address for broker in self.values())).admin()

    def _partitions(self, without=None):
        """`without` is a broker that must not be asked."""
        return {
            TopicPartition(topic, number): (leader, replicas, in_sync)
            for _, topic, _, partitions in self._ask(MetadataRequest(None), without).topics
            for _, number, leader, replicas, in_sync, *_ in partitions
        }

    def _ask(self, request, without=None):
        """On a bare connection, since a client would choose for itself whom to ask."""
        port = next(broker.port for number, broker in self.items() if number != without and broker.running)

        async def ask():
            connection = await create_conn(HOST, port, request_timeout_ms=10_000)
            try:
                return await connection.send(request)
            finally:
                await connection.close()

        try:
            return asyncio.run(ask())
        except (OSError, errors.KafkaError) as error:
            raise AssertionError(error) from None
