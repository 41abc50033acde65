"""Real Kafka and Redis, and workers on them."""

import json
import sys
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen
from typing import Any

import msgspec
import uvloop

from deploy.local import Kafka, Redis, free_port
from deploy.local.tether import spawn
from riskcore.events import Event, Price, Trade
from streams.kafka.cluster import Cluster
from streams.kafka.topics import Topics, ensure_topics
from streams.simulation import SimulatedMarket

PATIENCE_SECONDS = 600


@dataclass(frozen=True)
class Worker:
    process: Popen[bytes]
    port: int

    def ask(self, path: str) -> dict[str, Any]:
        """The answer, or nothing while the worker has none."""
        if self.process.poll() is not None:
            raise RuntimeError(f"a worker exited with {self.process.returncode}")
        try:
            return dict(json.load(urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=10)))
        except OSError:
            return {}

    def until(self, state: str) -> None:
        for _ in polls():
            if self.ask("/readyz").get("state") == state:
                return


def polls(seconds: float = 0.05) -> Iterator[None]:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        yield
        time.sleep(seconds)
    raise TimeoutError(f"nothing came of {PATIENCE_SECONDS} s of waiting")


@dataclass(frozen=True)
class Rig:
    cluster: Cluster
    redis_url: str
    folder: Path

    def new_book(self, partitions: int = 1) -> Topics:
        return ensure_topics(self.cluster, f"bench-{uuid.uuid4().hex[:8]}", partitions)

    @contextmanager
    def worker(self, topics: Topics, *arguments: str) -> Iterator[Worker]:
        port = free_port()
        options = [
            "--kafka",
            self.cluster.servers,
            "--redis",
            self.redis_url,
            "--book",
            topics.book,
            "--port",
            str(port),
        ]
        process = spawn(
            [Path(sys.executable).with_name("crowdix"), "run", *options, *arguments], self.folder / "workers.log"
        )
        try:
            yield Worker(process, port)
        finally:
            process.terminate()
            process.wait()

    def fill(self, topics: Topics, events: Iterable[Event], partitions: int = 1) -> None:
        """Sends the events, one a record."""

        async def send() -> None:
            async with self.cluster.producer(linger_ms=5) as producer:
                for count, event in enumerate(events):
                    await producer.send(topics.name("trades"), msgspec.json.encode(event), partition=count % partitions)
                await producer.flush()

        uvloop.run(send())


@contextmanager
def rig() -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Kafka(folder / "kafka") as kafka, Redis(folder / "redis") as redis:
            yield Rig(Cluster(kafka.address), redis.url, folder)


def simulated_trades(count: int) -> list[Event]:
    """The simulated market up to so many trades, without its price events. So most trades also set a new mark."""
    events: list[Event] = []
    for event in SimulatedMarket():
        if not isinstance(event, Price):
            events.append(event)
            count -= isinstance(event, Trade)
        if count == 0:
            break
    return events
