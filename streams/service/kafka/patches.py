"""What aiokafka gets wrong on a cluster of several brokers, in a group of several members, or after days of work.

No option mends any of it, so this module uses aiokafka's private names. Its version is pinned.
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
"""A broker that is silent this long is looked up. It holds an idle fetch for half a second."""
_LOOK_UP_SECONDS = 0.25
_BROKERS_ASKED = 3
_SECOND_OPINION_SECONDS = 0.1
_SEQUENCE_NUMBERS = 2**31


def apply() -> None:
    """Mends every client that is made from now on, those of Faust too."""
    aiokafka.consumer.consumer.AIOKafkaClient = aiokafka.producer.producer.AIOKafkaClient = _Client
    aiokafka.consumer.consumer.GroupCoordinator = _GroupCoordinator
    aiokafka.producer.producer.TransactionManager = _TransactionManager
    # A transaction cannot begin until the last one's markers are written, which takes about a millisecond. aiokafka's
    # wait of 20 ms would be most of a trade's way to the outputs.
    aiokafka.producer.sender.BACKOFF_OVERRIDE = 0.001


class _Client(AIOKafkaClient):  # type: ignore[misc]
    """Waits for a broker as long as the cluster counts it as alive, and no longer.

    A frozen broker accepts connections and answers nothing. aiokafka waits 40 s for each request to it, and as long
    again if it then asks that broker who leads now. A shorter timeout would fail a broker that is only slow.
    """

    # aiokafka has one lock for all connections, so none could be made while one to a frozen broker was under way.
    _get_conn_lock = nullcontext()
    cluster: Any

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.cluster = ClusterMetadata(**self.cluster.config | {"bootstrap_servers": self._bootstrap_servers})
        self._given = [broker.nodeId for broker in self.cluster.brokers()]
        self._connecting: defaultdict[tuple[Any, int], asyncio.Lock] = defaultdict(asyncio.Lock)

    async def bootstrap(self) -> None:
        if not (metadata := await self._best(self._ask_given(each, MetadataRequest([])) for each in self._given)):
            raise errors.KafkaConnectionError(f"Unable to bootstrap from {self.hosts}")
        self.cluster.update_metadata(metadata)
        self._sync_task: asyncio.Task[None] = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def ready(self, node_id: Any, *, group: int = ConnectionGroup.DEFAULT) -> bool:
        if (connection := self._conns.get((node_id, group))) and connection.connected():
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
            # A producer that is looking for its coordinator dies of the one error, and tries again after the other.
            raise errors.NodeNotReadyError(*error.args) from error

    @asynccontextmanager
    async def _while_alive(self, node_id: Any, group: int) -> AsyncIterator[None]:
        timer: asyncio.TimerHandle

        def look_up() -> None:
            nonlocal timer
            if self.cluster.broker_metadata(node_id):
                self.force_metadata_update()
                timer = self._loop.call_later(_LOOK_UP_SECONDS, look_up)
            else:
                wait.reschedule(0)

        timer = self._loop.call_later(_DOUBT_SECONDS, look_up)
        try:
            async with asyncio.timeout(None) as wait:
                yield
        except TimeoutError:
            self._disconnect(node_id, group)
            raise errors.NodeNotReadyError(f"broker {node_id} has dropped out of the cluster") from None
        finally:
            timer.cancel()

    async def _get_conn(self, node_id: Any, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        async with self._connecting[node_id, group]:
            return await super()._get_conn(node_id, group=group)

    def _disconnect(self, node_id: Any, group: int = ConnectionGroup.DEFAULT) -> None:
        if connection := self._conns.get((node_id, group)):
            connection.close()

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> bool:
        request, known = MetadataRequest(list(topics) if topics else None), list(self.cluster.brokers())
        asking = [self._ask(each.nodeId, request) for each in random.sample(known, min(len(known), _BROKERS_ASKED))]
        # The brokers that it knows may be the one that was left in an outage, and that one may be silent now.
        asking += [self._ask_given(each, request, after_seconds=_DOUBT_SECONDS) for each in self._given]
        if metadata := await self._best(asking):
            cluster_metadata.update_metadata(metadata)
        else:
            cluster_metadata.failed_update(None)
            await asyncio.sleep(self._retry_backoff)  # Whoever waits for a leader asks again at once.
        return metadata is not None

    async def _best(self, questions: Iterable[Coroutine[Any, Any, Any]]) -> Any:
        """Metadata from several brokers at once, so that a frozen one delays nothing. None if none gives any."""
        asking, answers = [asyncio.create_task(question) for question in questions], []
        try:
            async with asyncio.timeout(None) as wait:
                for attempt in asyncio.as_completed(asking):
                    if answer := await attempt:
                        answers.append(answer)
                        if len(answers) > 1:
                            break
                        wait.reschedule(self._loop.time() + _SECOND_OPINION_SECONDS)
        except TimeoutError:
            pass
        finally:
            for attempt in asking:
                attempt.cancel()
        # A broker that has just thawed still lists itself, as the leader of partitions that have gone on without it.
        return min(answers, key=lambda answer: len(answer.brokers), default=None)

    async def _ask_given(self, node_id: Any, request: Any, after_seconds: float = 0) -> Any:
        await asyncio.sleep(after_seconds)
        try:
            return await self._ask(node_id, request)
        finally:
            self._disconnect(node_id)

    async def _ask(self, node_id: Any, request: Any) -> Any:
        try:
            answer = (connection := await self._get_conn(node_id)) and await connection.send(request)
        except (errors.KafkaError, TimeoutError):
            return None
        return answer if answer and answer.brokers else None


class _GroupCoordinator(GroupCoordinator):  # type: ignore[misc]
    async def _send_req(self, request: Any) -> Any:
        # aiokafka joins once for each assignor, with a longer list each time, and heeds only the last answer. Every
        # new list starts a rebalance, so two members that are out of step would unseat each other for ever.
        if isinstance(request, JoinGroupRequest) and len(request._group_protocols) < len(self._assignors):
            return SimpleNamespace(error_code=0)
        response = await super()._send_req(request)
        # It ignores the error of a whole offset fetch, and so takes that to say that nothing was committed.
        if isinstance(request, OffsetFetchRequest) and (code := getattr(response, "error_code", 0)):
            error = errors.for_code(code)
            if error in (errors.NotCoordinatorError, errors.CoordinatorNotAvailableError):
                self.coordinator_dead()
            raise error(self.group_id)
        return response


class _TransactionManager(TransactionManager):  # type: ignore[misc]
    def increment_sequence_number(self, tp: Any, increment: int) -> None:
        """After the largest comes 0. aiokafka goes on with negative ones, which brokers refuse."""
        self._sequence_numbers[tp] = (self._sequence_numbers[tp] + increment) % _SEQUENCE_NUMBERS
