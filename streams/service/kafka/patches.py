"""Patches for what aiokafka gets wrong with several brokers, with several members in a group, or after days of work.

No option fixes any of it, so this module overrides aiokafka's private names. Its version is pinned.
"""

import asyncio
import random
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Coroutine, Iterable
from contextlib import asynccontextmanager, nullcontext
from types import SimpleNamespace
from typing import Any

import aiokafka
from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.cluster import ClusterMetadata
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.group import JoinGroupRequest
from aiokafka.protocol.metadata import MetadataRequest

_DOUBT_SECONDS = 0.75
"""After a broker has been silent this long, the cluster is asked whether it is still alive. A healthy broker holds an
idle fetch for half a second."""
_LOOK_UP_SECONDS = 0.25
"""How often the cluster is asked again while the broker stays silent."""
_BROKERS_ASKED = 3
"""How many of the known brokers are asked for metadata at once."""
_SECOND_OPINION_SECONDS = 0.1
"""How long a second broker's metadata is waited for, once the first has come."""
_SEQUENCE_NUMBERS = 2**31
"""A producer's sequence numbers run from 0 to one less than this."""


def apply() -> None:
    """Patches every aiokafka client that is made after this call, Faust's too."""
    aiokafka.consumer.consumer.AIOKafkaClient = _Client
    aiokafka.producer.producer.AIOKafkaClient = _Client
    aiokafka.consumer.consumer.GroupCoordinator = _GroupCoordinator
    aiokafka.producer.producer.TransactionManager = _TransactionManager
    # A transaction cannot begin until the last one's markers are written, which takes about a millisecond. aiokafka's
    # wait of 20 ms would be most of a trade's way to the outputs.
    aiokafka.producer.sender.BACKOFF_OVERRIDE = 0.001


class _Client(AIOKafkaClient):  # type: ignore[misc]
    """A client that waits for a broker as long as the cluster counts it as alive, and no longer.

    A frozen broker accepts connections and answers nothing. aiokafka waits 40 s for each request to it, and as long
    again if it then asks that broker who the new leader is. A shorter timeout would fail a broker that is only slow.
    """

    # aiokafka has one lock for all connections, so none could be made while one to a frozen broker was under way.
    # `_get_conn` takes a lock for each connection instead.
    _get_conn_lock = nullcontext()
    cluster: Any

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Metadata that knows the bootstrap servers gives each a node id, by which it can be asked like any broker.
        self.cluster = ClusterMetadata(**self.cluster.config | {"bootstrap_servers": self._bootstrap_servers})
        self._bootstrap_nodes = [broker.nodeId for broker in self.cluster.brokers()]
        self._connection_locks: defaultdict[tuple[Any, int], asyncio.Lock] = defaultdict(asyncio.Lock)

    # Overrides of aiokafka's methods.

    async def bootstrap(self) -> None:
        """Gets the first metadata from all the bootstrap servers at once, where aiokafka tries them in turn."""
        queries = [self._ask_bootstrap_node(node_id, MetadataRequest([])) for node_id in self._bootstrap_nodes]
        metadata = await self._best_metadata(queries)
        if not metadata:
            raise errors.KafkaConnectionError(f"Unable to bootstrap from {self.hosts}")
        self.cluster.update_metadata(metadata)
        self._sync_task: asyncio.Task[None] = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def ready(self, node_id: Any, *, group: int = ConnectionGroup.DEFAULT) -> bool:
        connection = self._conns.get((node_id, group))
        if connection and connection.connected():
            return True
        try:
            async with self._while_alive(node_id, group):
                return bool(await super().ready(node_id, group=group))
        except errors.NodeNotReadyError:
            return False

    async def send(self, node_id: Any, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        try:
            async with self._while_alive(node_id, group):
                return await super().send(node_id, request, group=group)
        except errors.KafkaConnectionError as error:
            # A producer that is looking for its coordinator dies of this error, but retries after NodeNotReadyError.
            raise errors.NodeNotReadyError(*error.args) from error

    async def _get_conn(self, node_id: Any, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        async with self._connection_locks[node_id, group]:
            return await super()._get_conn(node_id, group=group)

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> bool:
        """Refreshes the metadata from several brokers at once, and returns whether any of them answered."""
        request = MetadataRequest(list(topics) if topics else None)
        known = list(self.cluster.brokers())
        chosen = random.sample(known, min(len(known), _BROKERS_ASKED))
        queries = [self._ask_node(broker.nodeId, request) for broker in chosen]
        # After an outage the client may know only the one broker that was left, and that one may have gone silent.
        queries += [
            self._ask_bootstrap_node(node_id, request, after_seconds=_DOUBT_SECONDS)
            for node_id in self._bootstrap_nodes
        ]
        metadata = await self._best_metadata(queries)
        if metadata:
            cluster_metadata.update_metadata(metadata)
        else:
            cluster_metadata.failed_update(None)
            await asyncio.sleep(self._retry_backoff)  # Whoever waits for a leader asks again at once.
        return metadata is not None

    # Helpers that aiokafka does not have.

    @asynccontextmanager
    async def _while_alive(self, node_id: Any, group: int) -> AsyncIterator[None]:
        """Lets the block wait for a broker until the cluster stops listing it, and then raises `NodeNotReadyError`."""
        timer: asyncio.TimerHandle

        def check_broker() -> None:
            nonlocal timer
            if self.cluster.broker_metadata(node_id):
                self.force_metadata_update()
                timer = self._loop.call_later(_LOOK_UP_SECONDS, check_broker)
            else:
                deadline.reschedule(0)  # In the past, so the block times out at once.

        timer = self._loop.call_later(_DOUBT_SECONDS, check_broker)
        try:
            async with asyncio.timeout(None) as deadline:
                yield
        except TimeoutError:
            self._disconnect(node_id, group)
            raise errors.NodeNotReadyError(f"broker {node_id} has dropped out of the cluster") from None
        finally:
            timer.cancel()

    def _disconnect(self, node_id: Any, group: int = ConnectionGroup.DEFAULT) -> None:
        if connection := self._conns.get((node_id, group)):
            connection.close()

    async def _best_metadata(self, queries: Iterable[Coroutine[Any, Any, Any]]) -> Any:
        """Runs the queries at once, so that a frozen broker delays nothing, and returns the better of two answers.

        It makes do with the first answer if no second comes soon, and returns None if there is none at all.
        """
        tasks = [asyncio.create_task(query) for query in queries]
        answers = []
        try:
            async with asyncio.timeout(None) as deadline:
                for next_answer in asyncio.as_completed(tasks):
                    if answer := await next_answer:
                        answers.append(answer)
                        if len(answers) > 1:
                            break
                        deadline.reschedule(self._loop.time() + _SECOND_OPINION_SECONDS)
        except TimeoutError:
            pass
        finally:
            for task in tasks:
                task.cancel()
        # The answer with fewer brokers is the better one. A broker that has just thawed still lists itself, as the
        # leader of partitions that have gone on without it.
        return min(answers, key=lambda answer: len(answer.brokers), default=None)

    async def _ask_bootstrap_node(self, node_id: Any, request: Any, after_seconds: float = 0) -> Any:
        """Asks a bootstrap server for metadata after a delay, and closes the connection afterwards."""
        await asyncio.sleep(after_seconds)
        try:
            return await self._ask_node(node_id, request)
        finally:
            self._disconnect(node_id)

    async def _ask_node(self, node_id: Any, request: Any) -> Any:
        """Returns a broker's metadata, or None if it cannot be reached or lists no brokers."""
        try:
            connection = await self._get_conn(node_id)
            if not connection:
                return None
            answer = await connection.send(request)
        except (errors.KafkaError, TimeoutError):
            return None
        return answer if answer and answer.brokers else None


class _GroupCoordinator(GroupCoordinator):  # type: ignore[misc]
    """A coordinator that joins its group only once for each rebalance, and raises the error of an offset fetch."""

    async def _send_req(self, request: Any) -> Any:
        # aiokafka joins once for each assignor, with a longer list each time, and heeds only the last answer. Every
        # new list starts a rebalance, so two members that are out of step would unseat each other for ever. So only
        # the request with the full list is sent.
        if isinstance(request, JoinGroupRequest) and len(request._group_protocols) < len(self._assignors):
            return SimpleNamespace(error_code=0)

        response = await super()._send_req(request)

        # aiokafka ignores an error of the offset fetch as a whole, and concludes that nothing was ever committed.
        if isinstance(request, OffsetFetchRequest):
            error_code = getattr(response, "error_code", 0)
            if error_code:
                error_type = errors.for_code(error_code)
                if error_type in (errors.NotCoordinatorError, errors.CoordinatorNotAvailableError):
                    self.coordinator_dead()
                raise error_type(self.group_id)
        return response


class _TransactionManager(TransactionManager):  # type: ignore[misc]
    def increment_sequence_number(self, tp: Any, increment: int) -> None:
        """Wraps to 0 after the largest sequence number. aiokafka goes on with negative ones, which brokers refuse."""
        self._sequence_numbers[tp] = (self._sequence_numbers[tp] + increment) % _SEQUENCE_NUMBERS
