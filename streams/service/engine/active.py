"""One term as a book's active engine. A first start, a restart and a takeover are all this one path.

1. Start the transactional producer. That fences the previous engine and aborts what it had under way.
2. Read the bookmark of the last committed publication.
3. Bring the worker's replica up to it in silence. If another version of the model published that, write a stamp.
4. From there on, publish. The engine keeps computing while a transaction is in flight.
5. Now and then, and before the worker leaves, write a snapshot, once the publication that it belongs to is committed.

Whatever fails, the term ends. The next one goes by what Kafka holds, and not by what this one believed.
"""

import asyncio
import copy
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from msgspec.structs import replace

from riskcore import model
from riskcore.events import Clock
from riskcore.outputs import Outcome
from riskcore.state.alert_state import AlertState
from streams.errors import CrowdixError
from streams.service.engine.publisher import Publisher
from streams.service.engine.replica import Applied, Replica
from streams.service.engine.standby import Standby
from streams.service.journal.checkpoints import Checkpoint, last_checkpoint
from streams.service.journal.format import clock_entry, configuration_entry, skip_entry
from streams.service.journal.receipts import submit
from streams.service.journal.recovery import Snapshots
from streams.service.journal.snapshots import capture
from streams.service.journal.upgrades import write_upgrade_marker
from streams.service.journal.writer import append_entry
from streams.service.kafka.failures import PATIENCE_SECONDS
from streams.service.kafka.groups import LEASE_SECONDS
from streams.service.kafka.partitions import past_alerts, past_figures
from streams.service.kafka.topics import INPUTS
from streams.service.shutdown import Shutdown
from streams.service.tasks import first_of
from streams.sinks.backend import BookBackend
from streams.sinks.monitor import Monitor, Publication, Status

logger = logging.getLogger(__name__)

SILENCE_SECONDS = 2.0
"""After this long with event time standing still, a clock event moves it on. So `risk` is also a heartbeat."""
_REPLAY_SECONDS = 1.0
"""A snapshot is due once replaying the journal since the last one would take this long."""
_WORK_PER_SNAPSHOT = 2.0
"""But not before that would take this many times as long as the last one took to write."""
_REST_SECONDS = 0.006
"""After a commit the brokers still write its markers. A transaction begun sooner is refused, and only delays them."""


async def serve_term(
    standby: Standby, snapshot_seconds: float, shutdown: Shutdown, hand_over: Callable[[], None] = lambda: None
) -> NoReturn:
    """`hand_over` is called after the last publication of a worker that leaves, and before its snapshot is written."""
    topics, monitor = standby.topics, standby.monitor
    monitor.enter(Status.RECOVERING)
    monitor.backend = BookBackend(past_figures(topics), past_alerts(topics), partial(submit, topics))
    async with (
        topics.cluster.producer(transactional_id=topics.name("engine"), max_batch_size=2**18) as transactions,
        topics.cluster.producer() as producer,
    ):
        published = await last_checkpoint(topics)
        replica = await standby.replica_for(published)
        logger.info("recovering from journal offset %d; published up to %d", replica.offset, published.offset)
        term = _Term(standby, replica, producer, published, snapshot_seconds, shutdown)
        with monitor.showing(replica.reader.engine, replica.look, lambda: replica.offset):
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(term.write_snapshots())
                tasks.create_task(_recall(monitor, published))
                await term.serve(Publisher(transactions, topics), hand_over)
                await asyncio.Event().wait()
    raise AssertionError("a term ends only by failing or being cancelled")


async def _recall(monitor: Monitor, published: Checkpoint) -> None:
    """Beside the takeover, which must not wait for it."""
    try:
        await monitor.recall(published.seq)
    except (CrowdixError, TimeoutError) as error:
        logger.warning("the board starts without its earlier alerts and chart: %s", error)


class _Term:
    def __init__(
        self,
        standby: Standby,
        replica: Replica,
        producer: Any,
        published: Checkpoint,
        snapshot_seconds: float,
        shutdown: Shutdown,
    ) -> None:
        self._standby, self._topics, self._monitor = standby, standby.topics, standby.monitor
        self._replica, self._producer, self._published, self._shutdown = replica, producer, published, shutdown

        self._snapshots, self._snapshot_seconds = Snapshots(self._topics, standby.snapshot), snapshot_seconds
        self._snapshot_at, self._snapshot_cost = time.monotonic(), 0.0
        self._captured: asyncio.Queue[list[bytes]] = asyncio.Queue()
        self._is_writing_snapshot = False
        self._show_snapshot()

    async def serve(self, publisher: Publisher, hand_over: Callable[[], None]) -> None:
        """Until the worker is asked to leave. The publication after that is the last, and has a snapshot."""
        told = None
        if self._published.model != model.VERSION:
            told = copy.deepcopy(self._replica.reader.engine.alert_state)
            self._standby.drop()  # Half upgraded, it would be of no use to the next term.
        async with asyncio.TaskGroup() as tasks:
            following = tasks.create_task(self._replica.follow(self._standby.agent))
            await self._replica.reach(self._published)
            if told:
                await self._mark_upgrade(told)
            await self._replica.lead(await self._take_orders())
            with self._shutdown.delayed():
                await first_of(self._publish(publisher), self._keep_time(), self._hasten())
                following.cancel()
                hand_over()
                await self._captured.join()
                logger.info("left a snapshot at seq %d", self._published.seq)

    async def _mark_upgrade(self, remembered: AlertState) -> None:
        published, reader = self._published, self._replica.reader
        if published.seq:
            versions = (published.model, model.VERSION)
            logger.warning("going from model version %d to %d after seq %d", *versions, published.seq)
            self._snapshot_at = -math.inf
        upgrade_marker = await write_upgrade_marker(self._topics, self._producer, reader, remembered, published.model)
        reader.closes_from = closes_from = published.offset if published.closes_from is None else published.closes_from
        self._published = replace(published, upgrade_marker=upgrade_marker, closes_from=closes_from)
        self._standby.keep(self._replica, self._published.lineage)

    async def _take_orders(self) -> list[int]:
        """Writes to the journal what this worker was started with, where that is news. Returns the events to skip."""
        if news := self._standby.new_settings(self._replica):
            await append_entry(self._producer, self._topics, configuration_entry(news))
        skips = []
        for seq in sorted(set(self._standby.skips) - set(self._published.skipped)):
            if seq <= self._published.seq:
                logger.warning("--skip-event %d comes too late: that event has been published", seq)
            else:
                logger.warning("event %d will be passed over, as --skip-event asks", seq)
                await append_entry(self._producer, self._topics, skip_entry(seq))
                skips.append(seq)
        return skips

    async def _publish(self, publisher: Publisher) -> None:
        replica, monitor, is_last = self._replica, self._monitor, False
        try:
            while not is_last:
                await replica.until(lambda: replica.unpublished and replica.unpublished[-1].seq > self._published.seq)
                started, is_last = time.monotonic(), self._shutdown.asked.is_set()
                with_snapshot = is_last or self._is_snapshot_due()
                publication, checkpoint, applied, captured = await replica.run(partial(self._take, with_snapshot))
                async with asyncio.timeout(PATIENCE_SECONDS):
                    await publisher.publish(publication, checkpoint, [one for each in applied for one in each.points])
                self._published = checkpoint
                replica.note(checkpoint)

                if monitor.state is Status.RECOVERING:
                    logger.info("active at seq %d, with model version %d", checkpoint.seq, checkpoint.model)
                monitor.enter(Status.ACTIVE)
                # From before the figures were taken: a worker that was frozen since must not show them as fresh.
                monitor.renew_lease(LEASE_SECONDS - (time.monotonic() - started))
                monitor.record(publication)
                for each in applied:
                    if each.received is not None:
                        monitor.latencies.observe(time.time() - each.received, each.events.total())
                if captured:
                    self._captured.put_nowait(captured)
                await asyncio.sleep(_REST_SECONDS)
        finally:
            monitor.enter(Status.STALLED)  # At once: closing the term's clients can take seconds.

    def _take(self, with_snapshot: bool) -> tuple[Publication, Checkpoint, list[Applied], list[bytes] | None]:
        """On the engine's thread."""
        reader, applied, outcome, events = (
            self._replica.reader,
            list(self._replica.unpublished),
            Outcome(),
            Counter[str](),
        )
        for each in applied:
            outcome.extend(each.outcome)
            events += each.events
        engine, topics = reader.engine, self._topics
        publication = Publication(figures=engine.figures(), outcome=outcome, settings=engine.settings, events=events)
        checkpoint = replace(
            self._published,
            offset=reader.progress.offset,
            seq=engine.seq,
            skipped=tuple(sorted({*self._published.skipped, *(seq for seq in reader.skips if seq <= engine.seq)})),
            snapshot=self._snapshots.newest,
            event_offsets={role: reader.last_event_offset((topics.name(role), topics.id(role), 0)) for role in INPUTS},
        )
        if not with_snapshot:
            return publication, checkpoint, applied, None
        self._snapshot_at, self._replica.work_seconds, self._is_writing_snapshot = time.monotonic(), 0.0, True
        return publication, checkpoint, applied, capture(reader, checkpoint.lineage)

    def _is_snapshot_due(self) -> bool:
        overworked = self._replica.work_seconds > max(_REPLAY_SECONDS, self._snapshot_cost * _WORK_PER_SNAPSHOT)
        is_old = time.monotonic() - self._snapshot_at > self._snapshot_seconds
        return (overworked or is_old) and not self._is_writing_snapshot

    async def write_snapshots(self) -> None:
        while True:
            await self._snapshots.write(self._producer, await self._captured.get(), self._shutdown.note_progress)
            self._show_snapshot()
            self._snapshot_cost, self._is_writing_snapshot = time.monotonic() - self._snapshot_at, False
            self._captured.task_done()

    def _show_snapshot(self) -> None:
        self._standby.snapshot = newest = self._snapshots.newest
        self._monitor.snapshot_at = newest.written if newest else None

    async def _keep_time(self) -> NoReturn:
        """Moves the book's time on through a silence. It is one only as far as all input sent is in the journal."""
        replica, seconds, counted_until = self._replica, 0.0, time.monotonic()
        while True:
            ticked_at = time.monotonic()
            await append_entry(self._producer, self._topics, clock_entry(Clock(seconds=round(seconds, 3))))
            while (quiet := time.monotonic() - max(ticked_at, replica.time_moved_at)) < SILENCE_SECONDS or (
                replica.is_behind or self._monitor.input_stuck
            ):
                await asyncio.sleep(0.1)
            now = time.monotonic()
            # After so long this worker was frozen or cut off, and another may have counted that time.
            start = now if quiet > LEASE_SECONDS else max(counted_until, replica.time_moved_at)
            counted_until = max(start, min(now, self._monitor.input_read_until))
            seconds = counted_until - start

    async def _hasten(self) -> NoReturn:
        """In a quiet market the last publication would wait for a heartbeat."""
        await self._shutdown.asked.wait()
        while True:
            await append_entry(self._producer, self._topics, clock_entry(Clock(seconds=0)))
            await asyncio.sleep(SILENCE_SECONDS)
