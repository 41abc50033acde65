"""One term as a book's active engine. A first start, a restart and a takeover all follow this one path.

1. Start the transactional producer. That fences the previous engine and aborts what it had under way.
2. Read the checkpoint of the last committed publication.
3. Bring the worker's replica up to it without publishing. If another version of the model published it, write an
   upgrade marker.
4. From there on, publish. The engine keeps computing while a transaction is in flight.
5. From time to time, and at shutdown, write a snapshot, once the publication that it belongs to is committed.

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
from typing import Any, NamedTuple, NoReturn

from msgspec.structs import replace

from riskcore import model
from riskcore.events import Clock
from riskcore.outputs import Outcome
from riskcore.state.alert_state import AlertState
from streams.errors import CrowdixError
from streams.service.engine.publisher import Publisher
from streams.service.engine.replica import AppliedEntry, Replica
from streams.service.engine.standby import Standby
from streams.service.journal.checkpoints import Checkpoint, last_checkpoint
from streams.service.journal.format import clock_entry, configuration_entry, skip_entry
from streams.service.journal.receipts import submit
from streams.service.journal.recovery import SnapshotWriter
from streams.service.journal.snapshots import capture
from streams.service.journal.upgrades import write_upgrade_marker
from streams.service.journal.writer import append_entry
from streams.service.kafka.failures import WRITE_TIMEOUT_SECONDS
from streams.service.kafka.groups import LEASE_SECONDS
from streams.service.kafka.partitions import past_alerts, past_figures
from streams.service.kafka.topics import INPUTS
from streams.service.shutdown import Shutdown
from streams.service.tasks import first_of
from streams.sinks.backend import BookBackend
from streams.sinks.monitor import Monitor, Publication, Status

logger = logging.getLogger(__name__)

SILENCE_SECONDS = 2.0
"""After event time has stood still for this long, a clock event moves it on. So `risk` is also a heartbeat."""
_REPLAY_SECONDS = 1.0
"""A snapshot is due once replaying the journal since the last one would take this long."""
_WORK_PER_SNAPSHOT = 2.0
"""A snapshot is put off until the replay that it saves would take this many times as long as the last took to write."""
_REST_SECONDS = 0.006
"""The pause after a commit, while the brokers write its markers. They refuse a transaction that is begun sooner, and
it only delays them."""


async def serve_term(
    standby: Standby, snapshot_seconds: float, shutdown: Shutdown, hand_over: Callable[[], None] = lambda: None
) -> NoReturn:
    """Takes over the book, and publishes it until something fails or the task is cancelled.

    At shutdown, `hand_over` is called after the last publication, without waiting for the last snapshot to be written.
    """
    topics = standby.topics
    monitor = standby.monitor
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
        with monitor.exposing_engine(replica.reader.engine, replica.inspect, lambda: replica.offset):
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(term.write_snapshots())
                tasks.create_task(_refill_board(monitor, published))
                await term.serve(Publisher(transactions, topics), hand_over)
                await asyncio.Event().wait()  # The worker is shutting down, and will cancel this task.
    raise AssertionError("a term ends only by failing or being cancelled")


async def _refill_board(monitor: Monitor, published: Checkpoint) -> None:
    """Loads the board's earlier alerts and chart. It is a task of its own, since the takeover must not wait for it."""
    try:
        await monitor.load_recent(published.seq)
    except (CrowdixError, TimeoutError) as error:
        logger.warning("the board starts without its earlier alerts and chart: %s", error)


class _PreparedPublication(NamedTuple):
    """Everything that is taken from the engine for one transaction, all at the same point between two entries."""

    publication: Publication
    checkpoint: Checkpoint
    entries: list[AppliedEntry]
    """The entries that it covers."""
    captured: list[bytes] | None
    """The snapshot to write once the transaction is committed, if one is due."""


class _Term:
    """The state and the tasks of one term. `producer` writes to the journal and the snapshots, outside transactions."""

    def __init__(
        self,
        standby: Standby,
        replica: Replica,
        producer: Any,
        published: Checkpoint,
        snapshot_seconds: float,
        shutdown: Shutdown,
    ) -> None:
        self._standby = standby
        self._topics = standby.topics
        self._monitor = standby.monitor
        self._replica = replica
        self._producer = producer
        self._shutdown = shutdown
        self._published = published
        """The last committed checkpoint. During an upgrade it already names the marker that the next one will."""

        self._snapshots = SnapshotWriter(self._topics, standby.snapshot)
        self._snapshot_seconds = snapshot_seconds
        """The longest time between two snapshots."""
        self._captured_at = time.monotonic()
        """When the last snapshot was captured, or else when the term began, by the monotonic clock."""
        self._snapshot_cost_seconds = 0.0
        """How long the last snapshot took, from its capture until it was written."""
        self._snapshots_to_write: asyncio.Queue[list[bytes]] = asyncio.Queue()
        self._is_writing_snapshot = False
        self._report_newest_snapshot()

    async def serve(self, publisher: Publisher, hand_over: Callable[[], None]) -> None:
        """Catches up, and then publishes until a shutdown is asked for.

        The next publication after that is the last. This returns once its snapshot has been written.
        """
        alert_state_before_upgrade = None
        if self._published.model != model.VERSION:
            # Catching up under this model changes the alert state, so it is copied first.
            alert_state_before_upgrade = copy.deepcopy(self._replica.reader.engine.alert_state)
            self._standby.drop()  # A half-upgraded replica would be of no use to the next term.
        async with asyncio.TaskGroup() as tasks:
            following = tasks.create_task(self._replica.follow(self._standby.agent))
            await self._replica.catch_up(self._published)
            if alert_state_before_upgrade is not None:
                await self._mark_upgrade(alert_state_before_upgrade)
            await self._journal_new_settings()
            skips = await self._journal_new_skips()
            await self._replica.start_leading(skips)
            with self._shutdown.delayed():
                await first_of(self._publish(publisher), self._keep_time(), self._hasten_shutdown())
                following.cancel()
                hand_over()
                await self._snapshots_to_write.join()
                logger.info("left a snapshot at seq %d", self._published.seq)

    # Taking over

    async def _mark_upgrade(self, snapshot_alert_state: AlertState) -> None:
        """Writes this model's upgrade marker, and has the next checkpoint name it."""
        published = self._published
        reader = self._replica.reader
        if published.seq:
            logger.warning(
                "going from model version %d to %d after seq %d", published.model, model.VERSION, published.seq
            )
            self._captured_at = -math.inf  # No stored snapshot descends from the new marker, so one is due at once.
        marker = await write_upgrade_marker(self._topics, self._producer, reader, snapshot_alert_state, published.model)
        closes_from = published.offset if published.closes_from is None else published.closes_from
        reader.closes_from = closes_from
        self._published = replace(published, upgrade_marker=marker, closes_from=closes_from)
        self._standby.adopt(self._replica, self._published.lineage)

    async def _journal_new_settings(self) -> None:
        """Writes to the journal those of this worker's settings that the last worker was not started with."""
        if changes := self._standby.new_settings(self._replica):
            await append_entry(self._producer, self._topics, configuration_entry(changes))

    async def _journal_new_skips(self) -> list[int]:
        """Notes in the journal each `--skip-event` that is new and not too late. Returns the seqs of those events."""
        skips = []
        for seq in sorted(set(self._standby.skips) - set(self._published.skipped)):
            if seq <= self._published.seq:
                logger.warning("--skip-event %d comes too late: that event has been published", seq)
            else:
                logger.warning("event %d will be passed over, as --skip-event asks", seq)
                await append_entry(self._producer, self._topics, skip_entry(seq))
                skips.append(seq)
        return skips

    # Publishing

    async def _publish(self, publisher: Publisher) -> None:
        """Publishes whenever there are new events. Returns after the first publication begun during a shutdown."""
        replica = self._replica
        is_last = False
        try:
            while not is_last:
                await replica.wait_until(self._has_unpublished_events)
                started = time.monotonic()
                is_last = self._shutdown.requested.is_set()
                with_snapshot = is_last or self._is_snapshot_due()
                prepared = await replica.run(partial(self._prepare, with_snapshot))
                points = [point for entry in prepared.entries for point in entry.points]
                async with asyncio.timeout(WRITE_TIMEOUT_SECONDS):
                    await publisher.publish(prepared.publication, prepared.checkpoint, points)
                self._published = prepared.checkpoint
                replica.note_published(prepared.checkpoint)

                self._report_publication(prepared, started)
                if prepared.captured:
                    self._snapshots_to_write.put_nowait(prepared.captured)
                await asyncio.sleep(_REST_SECONDS)
        finally:
            self._monitor.enter(Status.STALLED)  # At once, because closing the term's clients can take seconds.

    def _has_unpublished_events(self) -> bool:
        unpublished = self._replica.unpublished
        return bool(unpublished) and unpublished[-1].seq > self._published.seq

    def _prepare(self, with_snapshot: bool) -> _PreparedPublication:
        """Gathers the next publication. It runs on the engine's thread, so no entry is applied meanwhile."""
        reader = self._replica.reader
        entries = list(self._replica.unpublished)
        outcome = Outcome()
        event_counts = Counter[str]()
        for entry in entries:
            outcome.extend(entry.outcome)
            event_counts += entry.event_counts
        publication = Publication(
            figures=reader.engine.figures(), outcome=outcome, settings=reader.engine.settings, events=event_counts
        )
        checkpoint = self._next_checkpoint()
        captured = None
        if with_snapshot:
            self._captured_at = time.monotonic()
            self._replica.work_seconds = 0.0
            self._is_writing_snapshot = True
            captured = capture(reader, checkpoint.lineage)
        return _PreparedPublication(publication, checkpoint, entries, captured)

    def _next_checkpoint(self) -> Checkpoint:
        """Returns the checkpoint that covers all that the replica has applied. It runs on the engine's thread."""
        reader = self._replica.reader
        topics = self._topics
        last_seq = reader.engine.seq
        applied_skips = {seq for seq in reader.skips if seq <= last_seq}
        return replace(
            self._published,
            offset=reader.progress.offset,
            seq=last_seq,
            skipped=tuple(sorted(applied_skips.union(self._published.skipped))),
            snapshot=self._snapshots.newest,
            event_offsets={role: reader.last_event_offset((topics.name(role), topics.id(role), 0)) for role in INPUTS},
        )

    def _report_publication(self, committed: _PreparedPublication, started: float) -> None:
        """Gives the monitor a committed publication, which was begun at `started` by the monotonic clock."""
        monitor = self._monitor
        checkpoint = committed.checkpoint
        if monitor.state is Status.RECOVERING:
            logger.info("active at seq %d, with model version %d", checkpoint.seq, checkpoint.model)
        monitor.enter(Status.ACTIVE)
        # The lease runs from before the figures were taken: a worker that was frozen since must not show them as fresh.
        monitor.renew_lease(LEASE_SECONDS - (time.monotonic() - started))
        monitor.record(committed.publication)
        for entry in committed.entries:
            if entry.received is not None:
                monitor.latencies.observe(time.time() - entry.received, entry.event_counts.total())

    # Snapshots

    def _is_snapshot_due(self) -> bool:
        longest_replay_seconds = max(_REPLAY_SECONDS, self._snapshot_cost_seconds * _WORK_PER_SNAPSHOT)
        replay_is_long = self._replica.work_seconds > longest_replay_seconds
        last_is_old = time.monotonic() - self._captured_at > self._snapshot_seconds
        return (replay_is_long or last_is_old) and not self._is_writing_snapshot

    async def write_snapshots(self) -> None:
        """Writes each captured snapshot whose publication has been committed, until it is cancelled."""
        while True:
            captured = await self._snapshots_to_write.get()
            await self._snapshots.write(self._producer, captured, self._shutdown.note_progress)
            self._report_newest_snapshot()
            self._snapshot_cost_seconds = time.monotonic() - self._captured_at
            self._is_writing_snapshot = False
            self._snapshots_to_write.task_done()

    def _report_newest_snapshot(self) -> None:
        """Passes the newest snapshot on to the monitor, and to the standby, which keeps it for the next term."""
        newest = self._snapshots.newest
        self._standby.snapshot = newest
        self._monitor.snapshot_at = newest.written if newest else None

    # Clock events

    async def _keep_time(self) -> NoReturn:
        """Writes clock events, which move the book's time on by the length of each silence in the input.

        A silence is counted only up to the time by which all input that was sent is in the journal. The first clock
        event is of zero seconds, and gives a new term something to publish at once.
        """
        seconds = 0.0
        counted_until = time.monotonic()
        while True:
            ticked_at = time.monotonic()
            await append_entry(self._producer, self._topics, clock_entry(Clock(seconds=round(seconds, 3))))
            silent_seconds = await self._wait_for_silence(ticked_at)
            now = time.monotonic()
            # After so long this worker was frozen or cut off, and another may have counted that time.
            was_away = silent_seconds > LEASE_SECONDS
            start = now if was_away else max(counted_until, self._replica.time_moved_at)
            counted_until = max(start, min(now, self._monitor.input_read_until))
            seconds = counted_until - start

    async def _wait_for_silence(self, ticked_at: float) -> float:
        """Waits until the book's time has stood still for `SILENCE_SECONDS`, and returns for how many seconds it has.

        `ticked_at` is when the last clock event was written. It is no silence while the replica is behind the journal,
        or while ingest is stuck.
        """
        replica = self._replica
        while True:
            silent_seconds = time.monotonic() - max(ticked_at, replica.time_moved_at)
            if silent_seconds >= SILENCE_SECONDS and not replica.is_behind and not self._monitor.input_stuck:
                return silent_seconds
            await asyncio.sleep(0.1)

    async def _hasten_shutdown(self) -> NoReturn:
        """Writes clock events of zero seconds once a shutdown is asked for.

        In a quiet market the last publication would otherwise wait for the next heartbeat.
        """
        await self._shutdown.requested.wait()
        while True:
            await append_entry(self._producer, self._topics, clock_entry(Clock(seconds=0)))
            await asyncio.sleep(SILENCE_SECONDS)
