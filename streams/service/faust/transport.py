"""Faust's Kafka transport, fit for topics that are written in transactions.

Faust reads what was aborted too, unless it is set to produce in transactions as well, and its commits fall behind on
such topics. No setting mends either, so this module uses private names of Faust and aiokafka. Both are pinned.
"""

import logging
from typing import Any

from faust.transport.drivers import aiokafka as driver
from faust.types import TP

_FAUST = logging.getLogger("faust.consumer")  # Not this module's, whose every line is shown.


class _Thread(driver.AIOKafkaConsumerThread):
    logger = _FAUST

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        return consumer


class _Consumer(driver.Consumer):
    logger = _FAUST

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def _new_offset(self, tp: TP) -> int | None:
        """The first message still in an agent's hands, or else the one after the last that was handled.

        Faust's own looks for a run of consecutive offsets, which every transaction's marker ends.
        """
        if not (handled := self._acked[tp]):
            return None
        offset = min([max(handled) + 1, *(message.offset for message in self.unacked if message.tp == tp)])
        handled[:] = [each for each in handled if each >= offset]
        self._acked_index[tp].intersection_update(handled)
        return offset

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Gaps need no record."""


class CommittedTransport(driver.Transport):
    Consumer = _Consumer
