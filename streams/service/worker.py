"""The process that `crowdix run` starts: ingest, an engine or both, with the HTTP server beside them.

Each job starts over with new clients after a transient failure of Kafka. Any other failure ends the worker.

An engine goes through these steps:

1. Load the book and follow the journal, as a standby does.
2. Join the consumer group of the book's engines, which chooses one of them.
3. Go on following the journal until the group chooses this one.
4. Publish and update Redis, until the group chooses another. Then go back to step 3.
"""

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
from streams.service.kafka.failures import most_serious
from streams.service.kafka.offsets import check_offsets
from streams.service.kafka.topic_setup import ensure_topics, set_history_retention
from streams.service.kafka.topic_watch import watch_topics
from streams.service.kafka.topics import Topics
from streams.service.shutdown import Shutdown
from streams.service.tasks import first_of, retry_forever
from streams.sinks.monitor import Monitor, Status
from streams.sinks.redis_view import RedisView, follow

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Worker:
    """One process of the service, with the options that it was started with."""

    app: BookApp
    cluster: Cluster
    book: str
    role: Literal["all", "ingest", "engine"]
    new_redis_view: Callable[[], RedisView]
    serve_http: Callable[[Monitor], AbstractAsyncContextManager[str]]
    """Serves the board, the API and the metrics for the length of a block, and gives their URL."""
    partitions: int
    """How many partitions an input topic gets, if this worker creates it."""
    snapshot_seconds: float
    """The longest time between two snapshots."""
    retention_days: int | None
    """How long the history topic keeps its records. None leaves the topic's retention as it is."""
    skip_lost_input: bool
    """Whether ingest goes on when input was deleted before it was read."""
    skip_event: Collection[int]
    """The `seq` of each event that the engine must reject instead of applying."""
    event_timeout: float
    """How many seconds the engine may spend on one event before the worker gives up the book."""
    fix: Dialect
    changes: Mapping[str, Any]
    """The model settings that the worker was given, by name."""
    shutdown: Shutdown = field(default_factory=Shutdown)

    async def run(self) -> None:
        """Runs the worker until SIGTERM or SIGINT. Raises if it cannot go on."""
        for signal_number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(signal_number, self.shutdown.request)
        try:
            await first_of(self._run_jobs(), self.shutdown.wait())
        except ExceptionGroup as failures:
            with self.cluster.translating_errors():
                raise most_serious(failures) from None
        logger.info("stopped")

    async def _run_jobs(self) -> None:
        """Starts the jobs of the worker's role, and runs them until one fails or this is cancelled."""
        monitor = Monitor(self.book)
        self.new_redis_view()  # A bad URL must stop a standby at its start, not when it takes over.
        async with self.serve_http(monitor) as url, asyncio.TaskGroup() as tasks:
            topics = await self._prepare_topics()

            tasks.create_task(self.app.serve(self.cluster, monitor))
            tasks.create_task(watch_topics(topics, monitor))
            input_watch = InputWatch()  # Made out here, so that it keeps its timings across retries.
            tasks.create_task(retry_forever("the watch on lag", lambda: watch_lag(topics, monitor, input_watch)))

            if self.role != "engine":
                await asyncio.to_thread(check_offsets, topics)
                # In a worker that has an engine, only the engine renews the monitor's lease.
                ingest_monitor = monitor if self.role == "ingest" else None
                run_ingest = partial(ingest, self.app.ingest, topics, ingest_monitor, self.skip_lost_input, self.fix)
                tasks.create_task(retry_forever("ingest", run_ingest))

            if self.role == "ingest":
                monitor.enter(Status.INGESTING)
            else:
                await asyncio.to_thread(warm_up)  # Compile the kernel before a consumer group is waiting for it.
                tasks.create_task(self._run_engine(topics, monitor))

            _tune_process()
            logger.info("book %s, role %s, at %s", self.book, self.role, url)

    async def _prepare_topics(self) -> Topics:
        """Creates and checks the book's topics, and starts the journal of a new book."""
        topics = await asyncio.to_thread(ensure_topics, self.cluster, self.book, self.partitions)
        if self.retention_days:
            await asyncio.to_thread(set_history_retention, topics, self.retention_days)
        await open_book(topics, self.changes)
        return topics

    async def _run_engine(self, topics: Topics, monitor: Monitor) -> NoReturn:
        """Runs the engine, on standby or active. If an event stops it, raises an error that names the event."""
        thread = EngineThread(self.event_timeout)
        standby = Standby(self.app.engine, topics, monitor, thread, self.changes, self.skip_event)
        try:
            # It joins the group only once it has the book, so the group never chooses a cold engine over a warm one.
            monitor.enter(Status.RECOVERING)
            await first_of(retry_forever("the standby", standby.follow), standby.is_ready.wait())
            await retry_forever("the engine", lambda: self._run_in_group(standby))
        except ExceptionGroup as failures:
            failure = most_serious(failures)
            if not isinstance(failure, EngineFailed):
                raise
        standby.drop()
        raise await diagnose(topics, failure)

    async def _run_in_group(self, standby: Standby) -> None:
        """Joins the engines' consumer group, and switches between standby and active as the group decides."""
        monitor = standby.monitor
        try:
            async with join(standby.topics, monitor) as membership, asyncio.TaskGroup() as tasks:
                tasks.create_task(membership.poll_forever())
                while True:
                    following = retry_forever("the standby", standby.follow)
                    await first_of(following, _wait_until_chosen(membership, monitor))

                    leading = retry_forever("the active engine", lambda: self._lead(standby, membership))
                    await first_of(leading, membership.passed_over.wait())
        finally:
            monitor.enter(Status.STALLED)

    async def _lead(self, standby: Standby, membership: Membership) -> None:
        """Serves one term as the active engine, and keeps Redis up to date during it."""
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


async def _wait_until_chosen(membership: Membership, monitor: Monitor) -> None:
    """Waits until the group chooses this engine. While the group prefers another, the monitor shows a standby."""
    await first_of(membership.chosen.wait(), membership.passed_over.wait())
    if not membership.chosen.is_set():
        logger.info("on standby")
        monitor.enter(Status.STANDBY)
        await membership.chosen.wait()


def _tune_process() -> None:
    """Sets the garbage collector, the BLAS threads and Python's thread switching for low latency."""
    # Each collection would otherwise walk everything that was imported, and a fetch sets off dozens of them.
    gc.freeze()
    gc.set_threshold(50_000)
    # After one product of matrices at a close, idle BLAS threads spin on the cores that the broker and ingest need.
    threadpool_limits(1)
    # While the engine or an analysis holds the GIL, the Kafka clients' thread waits this long after each system call.
    sys.setswitchinterval(0.0005)
