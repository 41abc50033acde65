"""Real Kafka and Redis, and workers on them."""

import json
import sys
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen
from typing import Any

import uvloop

from deploy.local import Kafka, Redis, free_port
from deploy.local.tether import spawn
from riskcore.events import Event, Price, Trade
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.topic_setup import ensure_topics
from streams.service.kafka.topics import Topics
from streams.simulation.market import SimulatedMarket

PATIENCE_SECONDS = 600
CROWDIX = str(Path(sys.executable).with_name("crowdix"))


@dataclass(frozen=True)
class RigWorker:
    """A running `crowdix run`, and the port of its HTTP server."""

    process: Popen[bytes]
    port: int

    def ask(self, path: str) -> dict[str, Any]:
        """Returns the JSON answer to a GET, or an empty dict while there is none. Raises if the worker has exited."""
        if self.process.poll() is not None:
            raise RuntimeError(f"a worker exited with {self.process.returncode}")
        try:
            return dict(json.load(urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=10)))
        except OSError:
            return {}

    def until(self, state: str) -> None:
        """Waits until the worker reports this state."""
        for _ in polls():
            if self.ask("/readyz").get("state") == state:
                return


def polls(seconds: float = 0.05, patience_seconds: float = PATIENCE_SECONDS) -> Iterator[None]:
    """Yields at intervals of `seconds`, for a loop that waits. Raises TimeoutError after `patience_seconds`."""
    deadline = time.monotonic() + patience_seconds
    while time.monotonic() < deadline:
        yield
        time.sleep(seconds)
    raise TimeoutError(f"nothing came of {patience_seconds} s of waiting")


@dataclass(frozen=True)
class Rig:
    """A running Kafka and Redis, on which a benchmark makes books and starts workers."""

    cluster: Cluster
    redis_url: str
    folder: Path

    def new_book(self, partitions: int = 1) -> Topics:
        return ensure_topics(self.cluster, f"bench-{uuid.uuid4().hex[:8]}", partitions)

    @contextmanager
    def worker(self, topics: Topics, *arguments: str, program: Sequence[str] = (CROWDIX,)) -> Iterator[RigWorker]:
        port = free_port()
        options = ["--kafka", self.cluster.servers, "--redis", self.redis_url, "--book", topics.book]
        process = spawn([*program, "run", *options, "--port", str(port), *arguments], self.folder / "workers.log")
        try:
            yield RigWorker(process, port)
        finally:
            process.terminate()
            process.wait()

    def fill(self, books: Sequence[Topics], records: Sequence[bytes], partitions: int = 1) -> float:
        """Sends the records to each book. Returns when they appeared, by the performance counter.

        They go in one transaction, so a worker that is running finds them all at once, as a backlog.
        """

        async def send() -> float:
            options = {"transactional_id": uuid.uuid4().hex, "transaction_timeout_ms": PATIENCE_SECONDS * 1000}
            async with self.cluster.producer(linger_ms=5, **options) as producer, producer.transaction():
                for topics in books:
                    for count, record in enumerate(records):
                        await producer.send(topics.name("trades"), record, partition=count % partitions)
                await producer.flush()
                return time.perf_counter()

        return uvloop.run(send())

    def drain(
        self, records: Sequence[bytes], trades: int, books: int = 1, apart: bool = False, partitions: int = 1
    ) -> float:
        """Returns the trades a second through all books, from when the records appear until the last is published.

        With `apart`, ingest and the engine have a process each.
        """
        all_topics = [self.new_book(partitions) for _ in range(books)]
        with ExitStack() as running:

            def start(role: str) -> list[RigWorker]:
                return [running.enter_context(self.worker(each, "--role", role)) for each in all_topics]

            ingesting, engines = (start("ingest"), start("engine")) if apart else ([], start("all"))
            for worker in (*ingesting, *engines):
                worker.until("active" if worker in engines else "ingesting")
            since = self.fill(all_topics, records, partitions)
            for engine in engines:
                next(_ for _ in polls() if engine.ask("/api/v1/risk").get("trades") == trades)
            return books * trades / (time.perf_counter() - since)


@contextmanager
def rig() -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Kafka(folder / "kafka") as kafka, Redis(folder / "redis") as redis:
            yield Rig(Cluster(kafka.address), redis.url, folder)


def simulated_trades(count: int) -> list[Event]:
    """Returns the simulated market up to `count` trades, without its price events, so most trades set a new mark."""
    events: list[Event] = []
    for event in SimulatedMarket():
        if not isinstance(event, Price):
            events.append(event)
            count -= isinstance(event, Trade)
        if count == 0:
            break
    return events
