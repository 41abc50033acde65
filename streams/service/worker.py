"""`crowdix run`: the roles of one worker, each started over when Kafka falters."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NoReturn

from threadpoolctl import threadpool_limits

from riskcore.engine import warm_up
from streams.inputs.fix import Dialect
from streams.service.engine.active import serve_term
from streams.service.engine.membership import Membership, join
from streams.service.engine.poison import EngineFailed, diagnose
from streams.service.engine.standby import Standby
from streams.service.engine.thread import EngineThread
from streams.service.faust.app import BookApp
from streams.service.ingest.lag import InputWatch, watch_lag
from streams.service.ingest.loop import ingest
from streams.service.journal.writer import open_book
from streams.service.kafka.alert_log import TopicAlertLog
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.failures import gravest
from streams.service.kafka.offsets import check_offsets
from streams.service.kafka.topic_watch import watch_topics
from streams.service.kafka.topics import Topics, ensure_topics, keep_history
from streams.service.shutdown import Shutdown
from streams.service.tasks import first_of, retry_forever
from streams.sinks.monitor import Monitor, Status
from streams.sinks.redis_view import RedisView, follow

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Worker:
    app: BookApp
    cluster: Cluster
    book: str
    role: Literal["all", "ingest", "engine"]
    new_redis_view: Callable[[], RedisView]
    serve_http: Callable[[Monitor], AbstractAsyncContextManager[str]]
    partitions: int
    snapshot_seconds: float
    retention_days: int | None
    skip_lost_input: bool
    skip_event: Collection[int]
    event_timeout: float
    fix: Dialect
    changes: Mapping[str, Any]
    shutdown: Shutdown = field(default_factory=Shutdown)

    async def run(self) -> None:
        """Returns after SIGTERM or SIGINT. Raises if the worker cannot go on."""
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.shutdown.ask)
        try:
            await first_of(self._work(), self.shutdown.wait())
        except ExceptionGroup as failures:
            with self.cluster.explained():
                raise gravest(failures) from None
        logger.info("stopped")

    async def _work(self) -> None:
        monitor = Monitor(self.book)
        self.new_redis_view()  # A bad URL must stop a standby now, not when it takes over.
        async with self.serve_http(monitor) as url, asyncio.TaskGroup() as tasks:
            topics = await asyncio.to_thread(ensure_topics, self.cluster, self.book, self.partitions)
            if self.retention_days:
                await asyncio.to_thread(keep_history, topics, self.retention_days)
            await open_book(topics, self.changes)
            tasks.create_task(self.app.serve(self.cluster, monitor))
            tasks.create_task(watch_topics(topics, monitor))
            watch = InputWatch()
            tasks.create_task(retry_forever("the watch on lag", lambda: watch_lag(topics, monitor, watch)))
            if self.role != "engine":
                await asyncio.to_thread(check_offsets, topics)
                alone = monitor if self.role == "ingest" else None
                attempt = partial(ingest, self.app.ingest, topics, alone, self.skip_lost_input, self.fix)
                tasks.create_task(retry_forever("ingest", attempt))
            if self.role == "ingest":
                monitor.enter(Status.INGESTING)
            else:
                await asyncio.to_thread(warm_up)  # Before a group is waiting for it.
                tasks.create_task(self._run_engine(topics, monitor))
            _tune_process()
            logger.info("book %s, role %s, at %s", self.book, self.role, url)

    async def _run_engine(self, topics: Topics, monitor: Monitor) -> NoReturn:
        thread = EngineThread(self.event_timeout)
        standby = Standby(self.app.engine, topics, monitor, thread, self.changes, self.skip_event)
        try:
            # It joins the group only once it has the book, so the group never chooses a cold engine over a warm one.
            monitor.enter(Status.RECOVERING)
            await first_of(retry_forever("the standby", standby.follow), standby.is_ready.wait())
            await retry_forever("the engine", lambda: self._take_part(standby))
        except ExceptionGroup as failures:
            if not isinstance(failure := gravest(failures), EngineFailed):
                raise
        standby.drop()
        raise await diagnose(topics, failure)

    async def _take_part(self, standby: Standby) -> None:
        topics, monitor = standby.topics, standby.monitor
        try:
            async with join(topics, monitor) as membership, asyncio.TaskGroup() as tasks:
                tasks.create_task(membership.keep())
                while True:
                    await first_of(
                        retry_forever("the standby", standby.follow), self._await_choice(membership, monitor)
                    )
                    lead = retry_forever("the active engine", lambda: self._lead(standby, membership))
                    await first_of(lead, membership.passed_over.wait())
        finally:
            monitor.enter(Status.STALLED)

    async def _await_choice(self, membership: Membership, monitor: Monitor) -> None:
        await first_of(membership.chosen.wait(), membership.passed_over.wait())
        if not membership.chosen.is_set():
            logger.info("on standby")
            monitor.enter(Status.STANDBY)
            await membership.chosen.wait()

    async def _lead(self, standby: Standby, membership: Membership) -> None:
        await membership.confirm()
        try:
            await first_of(
                serve_term(standby, self.snapshot_seconds, self.shutdown, membership.hand_over),
                retry_forever("the Redis view", lambda: self._feed_redis(standby.topics, standby.monitor)),
            )
        finally:
            standby.monitor.enter(Status.STALLED)
            standby.monitor.redis_up = None

    async def _feed_redis(self, topics: Topics, monitor: Monitor) -> None:
        async with topics.cluster.consumer() as consumer:
            await follow(self.new_redis_view(), TopicAlertLog(consumer, topics), monitor)


def _tune_process() -> None:
    # Each collection would otherwise walk everything that was imported, and a fetch sets off dozens of them.
    gc.freeze()
    gc.set_threshold(50_000)
    # After one product of matrices at a close, idle BLAS threads spin on the cores that the broker and ingest need.
    threadpool_limits(1)
    # While the engine or an analysis runs, the thread of the clients waits this long after every call to the system.
    sys.setswitchinterval(0.0005)
