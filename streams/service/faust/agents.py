"""Faust agents that take a whole fetch at a time. Ingest runs in one, and the engine in another.

They read channels that Crowdix's own consumers fill, because Faust's consumer hands over one record at a time,
acknowledges a record even if its agent fails, and drops what it has fetched at a rebalance. Offsets are therefore moved
by `ingest.loop` and `engine.active`, never by Faust.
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
    """One run of an agent, which passes items to a handler in order.

    The agent handles one item while the caller prepares the next. The handler's first failure ends the run, and is
    raised by the next `put` or `drain`.
    """

    def __init__(self, channel: Any, handle: Callable[[Item], Awaitable[None]]) -> None:
        self._channel = channel
        self._handle = handle
        self._idle = asyncio.Event()
        """Set while no item is in the channel or being handled."""
        self._idle.set()
        self._failure: Exception | None = None
        self._handling: asyncio.Task[None] | None = None
        self._has_ended = False

    async def put(self, item: Item) -> None:
        """Waits until the previous item has been handled, and then hands this one to the agent."""
        await self.drain()
        self._idle.clear()
        await self._channel.put((self, item))

    async def drain(self) -> None:
        """Waits until every item has been handled. Raises the handler's failure, if it had one."""
        await self._idle.wait()
        if self._failure:
            raise self._failure

    async def process(self, item: Item) -> None:
        """Handles an item that the agent has received, unless the run has ended.

        The handler gets a task of its own, so that `end` can cancel it without cancelling the agent.
        """
        if not self._has_ended:
            self._handling = asyncio.create_task(self._call_handler(item))
            await asyncio.wait([self._handling])

    async def end(self) -> None:
        """Cancels the handler if it is at work, and waits for it to stop. An item still in the channel is dropped."""
        self._has_ended = True
        if self._handling and self._handling.cancel():
            await asyncio.wait([self._handling])

    async def _call_handler(self, item: Item) -> None:
        try:
            await self._handle(item)
        except Exception as failure:  # Faust would log it, restart the agent, and go on to the next item.
            self._failure = failure
        self._idle.set()


class Agent:
    """One of the service's two agents. It lasts as long as the app, and its caller starts a new run after a failure.

    `topic_names` and `description` are only what `faust agents` lists for it.
    """

    def __init__(self, app: faust.App, name: str, topic_names: str, description: str) -> None:
        async def follow(stream: Any) -> None:
            async for run, item in stream:
                await run.process(item)

        class Fetches(_UninterruptedChannel):
            def get_topic_name(self) -> str:
                return topic_names

        follow.__doc__ = description
        self._app = app
        self._channel = Fetches(app)
        app.agent(self._channel, name=name)(follow)

    @asynccontextmanager
    async def run(self, handle: Callable[[Item], Awaitable[None]]) -> AsyncIterator[AgentRun[Item]]:
        """Starts a run that passes items to `handle`. The run ends with the block, even in the middle of an item."""
        await self._app.agents.wait_until_agents_started()
        run = AgentRun(self._channel, handle)
        try:
            yield run
        finally:
            await run.end()


class _UninterruptedChannel(faust.Channel[Any]):
    """A channel with its own flow control. Faust stops and empties the others whenever its own consumer rebalances."""

    @cached_property
    def queue(self) -> ThrowableQueue[Any]:
        return ThrowableQueue(flow_control=FlowControlEvent(initially_suspended=False))
