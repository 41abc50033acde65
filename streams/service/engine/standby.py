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
    """`changes` and `skips` are the settings and the events to pass over that the worker was started with."""

    def __init__(
        self,
        agent: Agent,
        topics: Topics,
        monitor: Monitor,
        thread: EngineThread,
        changes: Mapping[str, Any],
        skips: Collection[int] = (),
    ) -> None:
        self.agent, self.topics, self.monitor, self.skips = agent, topics, monitor, skips
        self._thread, self._changes = thread, changes
        self._replica: Replica | None = None
        self._warned_of: dict[str, Any] = {}
        self.snapshot: StoredSnapshot | None = None
        """The one that a restart would use."""
        self.is_ready = asyncio.Event()
        """It has caught up, or has found that there is nothing which it can follow."""

    async def replica_for(self, published: Checkpoint) -> Replica:
        """The one that it has if that leads there, and else one from the newest good snapshot."""
        if self._replica and self._replica.leads_to(published):
            self._note_snapshot(self._replica, published)
            return self._replica
        self.drop()  # First, since there may be no room for two.
        record, reader = await restore(self.topics, published)
        logger.info("loaded the book as of journal offset %d", reader.progress.offset)
        self.snapshot = record and StoredSnapshot(record.offset, record.timestamp / 1000)
        self._replica = Replica(self.topics, reader, published, self._thread)
        return self._replica

    def drop(self) -> None:
        self._replica = None

    def keep(self, replica: Replica, lineage: Lineage) -> None:
        self._replica, replica.lineage = replica, lineage

    def new_settings(self, replica: Replica) -> dict[str, Any]:
        """Those that it would write to the journal on taking over."""
        configured = replica.reader.progress.configured
        return {name: value for name, value in self._changes.items() if configured.get(name) != value}

    async def follow(self) -> NoReturn:
        try:
            async with aclosing(checkpoints(self.topics)) as latest:
                while True:
                    if _is_ours(published := await anext(latest)):
                        await self._follow(published, latest)
                    else:
                        self.drop()
                        self.is_ready.set()
        finally:
            self.monitor.standby_offset, self.monitor.other_settings = None, {}

    async def _follow(self, first: Checkpoint, latest: AsyncIterator[Checkpoint | None]) -> None:
        """Until the book is upgraded, or an event that it has applied is passed over."""
        replica, published = await self.replica_for(first), first
        async with asyncio.TaskGroup() as tasks:
            following = tasks.create_task(replica.follow(self.agent))
            is_first = True
            while replica.leads_to(published):
                started = time.monotonic()
                self._note_snapshot(replica, published)
                await replica.reach(published)
                self.monitor.standby_offset = replica.offset
                self._compare_settings(replica)
                if not is_first and time.monotonic() - started < _WARM_SECONDS:
                    self.is_ready.set()
                newer = await anext(latest)
                is_first, published = False, newer or published
            following.cancel()

    def _note_snapshot(self, replica: Replica, published: Checkpoint) -> None:
        if published.snapshot and published.snapshot != replica.published.snapshot:
            self.snapshot, replica.work_seconds = published.snapshot, 0.0

    def _compare_settings(self, replica: Replica) -> None:
        settings = replica.reader.engine.settings
        other = {name: value for name, value in self.new_settings(replica).items() if getattr(settings, name) != value}
        if other and other != self._warned_of:
            changes = ", ".join(
                f"{name} from {getattr(settings, name)!r} to {value!r}" for name, value in other.items()
            )
            logger.warning("this worker has other settings than the book: on taking over it will change %s", changes)
        self.monitor.other_settings = self._warned_of = other


def _is_ours(published: Checkpoint | None) -> TypeGuard[Checkpoint]:
    """Following another model would rewrite its past. Such a book is loaded at the takeover, as that model left it."""
    return published is not None and published.model == model.VERSION
