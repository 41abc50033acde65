"""Keeps a worker's replica at what has been published, so that taking over costs the same for a book of any size.

A standby applies only what has been published, so an event that stops the active engine spares it until it takes over.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import aclosing
from typing import Any, NoReturn, TypeGuard

from riskcore import model
from streams.service.engine.replica import Replica
from streams.service.engine.thread import EngineThread
from streams.service.faust.agents import Agent
from streams.service.journal.checkpoints import Checkpoint, StoredSnapshot, checkpoints
from streams.service.journal.recovery import restore
from streams.service.journal.snapshots import Lineage
from streams.service.kafka.topics import Topics
from streams.sinks.monitor import Monitor

logger = logging.getLogger(__name__)

_WARM_SECONDS = 1.0
"""A replica that reaches the latest publication in this time has caught up."""


class Standby:
    """Holds a worker's replica from one term to the next, and follows the active engine in between.

    `changes` are the settings that the worker was started with, and `skips` the seqs given with `--skip-event`.
    """

    def __init__(
        self,
        agent: Agent,
        topics: Topics,
        monitor: Monitor,
        thread: EngineThread,
        changes: Mapping[str, Any],
        skips: Collection[int] = (),
    ) -> None:
        self.agent = agent
        self.topics = topics
        self.monitor = monitor
        self.skips = skips
        self.snapshot: StoredSnapshot | None = None
        """The snapshot that a restart would use."""
        self.is_ready = asyncio.Event()
        """Set once the replica has caught up, or once it is clear that there is nothing which it can follow."""

        self._thread = thread
        self._changes = changes
        self._replica: Replica | None = None
        self._settings_warned_of: dict[str, Any] = {}

    async def replica_for(self, published: Checkpoint) -> Replica:
        """Returns a replica that leads to the checkpoint: the one held if it does, and otherwise one loaded afresh."""
        if self._replica and self._replica.leads_to(published):
            self._note_snapshot(self._replica, published)
            return self._replica
        self.drop()  # This comes first, since there may be no room for two replicas.
        first_record, reader = await restore(self.topics, published)
        logger.info("loaded the book as of journal offset %d", reader.progress.offset)
        self.snapshot = StoredSnapshot(first_record.offset, first_record.timestamp / 1000) if first_record else None
        self._replica = Replica(self.topics, reader, published, self._thread)
        return self._replica

    def drop(self) -> None:
        """Forgets the replica, so that the next one is loaded afresh."""
        self._replica = None

    def adopt(self, replica: Replica, lineage: Lineage) -> None:
        """Takes back a replica that has been upgraded, and gives it the lineage of its new upgrade marker."""
        self._replica = replica
        replica.lineage = lineage

    def new_settings(self, replica: Replica) -> dict[str, Any]:
        """Returns the settings that this worker would write to the journal on taking over."""
        configured = replica.reader.progress.configured
        return {name: value for name, value in self._changes.items() if configured.get(name) != value}

    async def follow(self) -> NoReturn:
        """Keeps the replica at the latest checkpoint until cancelled. While another model has the book, it has none."""
        try:
            async with aclosing(checkpoints(self.topics)) as latest:
                while True:
                    published = await anext(latest)
                    if _is_of_this_model(published):
                        await self._follow_with_one_replica(published, latest)
                    else:
                        self.drop()
                        self.is_ready.set()
        finally:
            self.monitor.standby_offset = None
            self.monitor.other_settings = {}

    async def _follow_with_one_replica(self, published: Checkpoint, latest: AsyncIterator[Checkpoint | None]) -> None:
        """Follows the checkpoints from `published` on, for as long as the replica leads to them.

        That ends when the book is upgraded, or when the active engine skips an event that the replica has applied.
        """
        replica = await self.replica_for(published)
        async with asyncio.TaskGroup() as tasks:
            following = tasks.create_task(replica.follow(self.agent))
            is_first = True  # The first checkpoint was read before the replica was loaded, so it may be long past.
            while replica.leads_to(published):
                started = time.monotonic()
                self._note_snapshot(replica, published)
                await replica.catch_up(published)
                self.monitor.standby_offset = replica.offset
                self._report_other_settings(replica)
                if not is_first and time.monotonic() - started < _WARM_SECONDS:
                    self.is_ready.set()
                newer = await anext(latest)
                published = newer or published
                is_first = False
            following.cancel()

    def _note_snapshot(self, replica: Replica, published: Checkpoint) -> None:
        """Notes a snapshot that the active engine has newly written, from which a recovery would start."""
        if published.snapshot and published.snapshot != replica.published.snapshot:
            self.snapshot = published.snapshot
            replica.work_seconds = 0.0

    def _report_other_settings(self, replica: Replica) -> None:
        """Gives the monitor the settings that a takeover would change, and warns of them whenever they differ anew."""
        settings = replica.reader.engine.settings
        other = {name: value for name, value in self.new_settings(replica).items() if getattr(settings, name) != value}
        if other and other != self._settings_warned_of:
            changes = ", ".join(
                f"{name} from {getattr(settings, name)!r} to {value!r}" for name, value in other.items()
            )
            logger.warning("this worker has other settings than the book: on taking over it will change %s", changes)
        self.monitor.other_settings = other
        self._settings_warned_of = other


def _is_of_this_model(published: Checkpoint | None) -> TypeGuard[Checkpoint]:
    """Returns whether there is a checkpoint, and this release's version of the model published it.

    Following another model would rewrite its past. Such a book is loaded at the takeover, as that model left it.
    """
    return published is not None and published.model == model.VERSION
