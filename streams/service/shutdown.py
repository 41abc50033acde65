"""A worker's end, after SIGTERM or SIGINT. A tidy one leaves a fresh snapshot and lets a standby take over at once."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)

STOP_SECONDS = 5.0
"""Any end is safe, so the process exits once a tidy one has made no progress for this long."""


class Shutdown:
    def __init__(self) -> None:
        self.asked, self._free = asyncio.Event(), asyncio.Event()
        self._free.set()
        self._progressed_at, self._is_urgent = 0.0, False

    def ask(self) -> None:
        """Asked again, it no longer waits for the snapshot."""
        if self.asked.is_set():
            self._is_urgent = True
            self._free.set()
        else:
            self.note_progress()
            self.asked.set()
            threading.Thread(target=self._watch, daemon=True).start()

    def note_progress(self) -> None:
        """From any thread."""
        if not self._is_urgent:
            self._progressed_at = time.monotonic()

    @contextmanager
    def delayed(self) -> Iterator[None]:
        """The worker does not leave until the block has ended, so the block must watch `asked`."""
        self._free.clear()
        try:
            yield
        finally:
            self._free.set()

    async def wait(self) -> None:
        """Until it is time to cancel all work."""
        await self.asked.wait()
        await self._free.wait()

    def _watch(self) -> None:
        while (left := self._progressed_at + STOP_SECONDS - time.monotonic()) > 0:
            time.sleep(left)
        logger.warning("stopped without taking leave of Kafka, after %.0f s with no progress", STOP_SECONDS)
        os._exit(0)
