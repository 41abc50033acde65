"""How a worker stops after SIGTERM or SIGINT.

A graceful shutdown leaves a fresh snapshot and lets a standby take over at once. It only saves time: a worker may be
killed at any moment, so a shutdown that hangs is cut short.
"""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)

STOP_SECONDS = 5.0
"""The process exits once a graceful shutdown has made no progress for this long."""


class Shutdown:
    """Whether the worker has been asked to stop, and whether it may stop yet."""

    def __init__(self) -> None:
        self.requested = asyncio.Event()
        """Set by the first signal."""
        self._may_stop = asyncio.Event()
        """Clear while a `delayed` block holds up the shutdown."""
        self._may_stop.set()
        self._progressed_at = 0.0
        self._is_urgent = False

    def request(self) -> None:
        """Starts the shutdown. After a second call, the worker no longer waits for its last snapshot."""
        if self.requested.is_set():
            self._is_urgent = True
            self._may_stop.set()
        else:
            self.note_progress()
            self.requested.set()
            threading.Thread(target=self._exit_when_stuck, daemon=True).start()

    def note_progress(self) -> None:
        """Gives the shutdown another `STOP_SECONDS`, unless a second signal has come. Any thread may call it."""
        if not self._is_urgent:
            self._progressed_at = time.monotonic()

    @contextmanager
    def delayed(self) -> Iterator[None]:
        """Holds up the shutdown until the block has ended. The block must therefore watch `requested`."""
        self._may_stop.clear()
        try:
            yield
        finally:
            self._may_stop.set()

    async def wait(self) -> None:
        """Waits until it is time to cancel all work."""
        await self.requested.wait()
        await self._may_stop.wait()

    def _exit_when_stuck(self) -> None:
        """Ends the process after `STOP_SECONDS` without progress. It has its own thread, since the loop may hang."""
        while True:
            seconds_left = self._progressed_at + STOP_SECONDS - time.monotonic()
            if seconds_left <= 0:
                break
            time.sleep(seconds_left)
        logger.warning("stopped without taking leave of Kafka, after %.0f s with no progress", STOP_SECONDS)
        os._exit(0)
