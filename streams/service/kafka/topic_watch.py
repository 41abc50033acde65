"""A running worker's periodic check of its topics, which an operator can change or delete at any time."""

import asyncio
import logging
from typing import NoReturn

from streams.errors import CrowdixError
from streams.service.kafka.durability import DurabilityProblem, durability_problems
from streams.service.kafka.topic_setup import replaced_topics
from streams.service.kafka.topics import Topics
from streams.sinks.monitor import Monitor

logger = logging.getLogger(__name__)


async def watch_topics(topics: Topics, monitor: Monitor, every_seconds: float = 30.0) -> NoReturn:
    """Logs each durability problem once, and shows it on the monitor while it lasts. Raises if a topic is deleted."""
    known: list[DurabilityProblem] = []
    while True:
        try:
            replaced = await asyncio.to_thread(replaced_topics, topics)
            problems = await asyncio.to_thread(durability_problems, topics)
        except CrowdixError:
            # The brokers are down, which ingest and the engine deal with.
            replaced = []
            problems = known
        if replaced:
            raise CrowdixError(f"{replaced[0]} was deleted while this worker ran; start the worker again")
        for problem in problems:
            if problem not in known:
                logger.warning("%s", problem.message)
        known = problems
        monitor.durability_problems = [(problem.topic, problem.setting) for problem in problems]
        await asyncio.sleep(every_seconds)
