"""Faust agents that take a whole fetch at a time: ingest, and the engine.

They read channels that our own consumers fill. Faust's consumer hands over one record at a time, acknowledges a record
even if its agent fails, and drops what it has fetched at a rebalance. Here `ingest` and `active` move offsets.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Any, Generic, TypeVar

import faust
from mode.utils.queues import FlowControlEvent, ThrowableQueue

Item = TypeVar("Item")


class AgentRun(Generic[Item]):
    """Has an agent handle items in order, one ahead of the caller. A failure ends that, and `put` raises it."""

    def __init__(self, channel: Any, handle: Callable[[Item], Awaitable[None]]) -> None:
        self._channel, self._handle = channel, handle
        self._idle = asyncio.Event()
        self._idle.set()
        self._failure: Exception | None = None
        self._work: asyncio.Task[None] | None = None
        self._has_ended = False

    async def put(self, item: Item) -> None:
        await self.drain()
        self._idle.clear()
        await self._channel.put((self, item))

    async def drain(self) -> None:
        """Waits until everything put has been handled."""
        await self._idle.wait()
        if self._failure:
            raise self._failure

    async def take(self, item: Item) -> None:
        """The agent's part. It works in a task of its own, so that the shift can end while the agent goes on."""
        if not self._has_ended:
            self._work = asyncio.create_task(self._try(item))
            await asyncio.wait([self._work])

    async def end(self) -> None:
        self._has_ended = True
        if self._work and self._work.cancel():
            await asyncio.wait([self._work])

    async def _try(self, item: Item) -> None:
        try:
            await self._handle(item)
        except Exception as failure:  # Faust would log it, restart the agent, and go on to the next item.
            self._failure = failure
        self._idle.set()


class Agent:
    """One of the service's agents. It lasts as long as the app, and works in shifts: a new one after each failure."""

    def __init__(self, app: faust.App, name: str, reads: str, does: str) -> None:
        async def follow(stream: Any) -> None:
            async for shift, item in stream:
                await shift.take(item)

        class Fetches(_OwnQueue):
            def get_topic_name(self) -> str:
                return reads

        follow.__doc__ = does
        self._app, self._channel = app, Fetches(app)
        app.agent(self._channel, name=name)(follow)

    @asynccontextmanager
    async def shift(self, handle: Callable[[Item], Awaitable[None]]) -> AsyncIterator[AgentRun[Item]]:
        """It ends with the block, whatever the agent is doing."""
        await self._app.agents.wait_until_agents_started()
        shift = AgentRun(self._channel, handle)
        try:
            yield shift
        finally:
            await shift.end()


class _OwnQueue(faust.Channel[Any]):
    """Faust stops and empties its other queues whenever its own consumer rebalances."""

    @cached_property
    def queue(self) -> ThrowableQueue[Any]:
        return ThrowableQueue(flow_control=FlowControlEvent(initially_suspended=False))
