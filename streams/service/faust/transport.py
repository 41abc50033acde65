"""Faust's Kafka transport, adapted to topics that are written in transactions.

Faust also reads aborted records, unless it is set to produce in transactions as well, and its commits fall behind on
such topics. No setting fixes either, so this module uses private names of Faust and aiokafka. Both are pinned.
"""

import logging
from typing import Any

from faust.transport.drivers import aiokafka as driver
from faust.types import TP

# Faust would log under this module's name, and a worker shows every INFO line of `streams`.
_FAUST_LOGGER = logging.getLogger("faust.consumer")


class _Thread(driver.AIOKafkaConsumerThread):
    """Faust's consumer thread, changed to read only committed records."""

    logger = _FAUST_LOGGER

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        return consumer


class _Consumer(driver.Consumer):
    """Faust's consumer, changed to commit past the gaps that transactions leave between offsets."""

    logger = _FAUST_LOGGER

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def _new_offset(self, tp: TP) -> int | None:
        """Returns the offset to commit, or None if no handled message waits for a commit.

        That is the first message that an agent is still handling, or else the one after the last that was handled.
        Faust's own method looks for a run of consecutive offsets, which every transaction's marker ends.
        """
        handled = self._acked[tp]
        if not handled:
            return None
        unhandled = [message.offset for message in self.unacked if message.tp == tp]
        commit_offset = min([max(handled) + 1, *unhandled])
        handled[:] = [offset for offset in handled if offset >= commit_offset]
        self._acked_index[tp].intersection_update(handled)
        return commit_offset

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Does nothing, since `_new_offset` needs no record of the gaps."""


class CommittedTransport(driver.Transport):
    """A transport whose consumer sees only committed records."""

    Consumer = _Consumer
