"""A running worker's look at its topics, which an operator can change or delete at any time."""

import asyncio
import logging
from typing import NoReturn

from streams.errors import CrowdixError
from streams.service.kafka.durability import DurabilityProblem, durability_problems
from streams.service.kafka.topics import Topics, replaced_topics
from streams.sinks.monitor import Monitor

logger = logging.getLogger(__name__)


async def watch_topics(topics: Topics, monitor: Monitor, every_seconds: float = 30.0) -> NoReturn:
    """Warns once of each weakness, and shows it while it lasts. Raises once a topic has been deleted."""
    known: list[DurabilityProblem] = []
    while True:
        try:
            replaced = await asyncio.to_thread(replaced_topics, topics)
            found = await asyncio.to_thread(durability_problems, topics)
        except CrowdixError:
            replaced, found = [], known  # The brokers are away, which the roles deal with.
        if replaced:
            raise CrowdixError(f"{replaced[0]} was deleted while this worker ran; start the worker again")
        for problem in found:
            if problem not in known:
                logger.warning("%s", problem.sentence)
        known, monitor.weak_topics = found, [(each.topic, each.setting) for each in found]
        await asyncio.sleep(every_seconds)
