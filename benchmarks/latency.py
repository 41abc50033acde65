"""The latency from when a trade was due to be sent until a consumer of `risk` has figures that count it."""

import asyncio
import gc
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import msgspec
import numpy as np
import uvloop

from benchmarks.results import Result, ratios
from benchmarks.rig import PATIENCE_SECONDS, Rig, rig, simulated_trades
from deploy.local.tether import spawn
from riskcore.events import Trade
from streams.service.kafka.topics import Topics

SECONDS = 6
WARM_UP_SECONDS = 2
REPEATS = 5
_RELAYS = {"a bare relay": 2, "a relay with transactions": 1.3}

Counted = Callable[[int, bytes], int]
"""Takes the number of trades counted so far and the next output record, and returns the new number."""


async def _latencies(topics: Topics, records: list[bytes], rate: int, counted: Counted) -> np.ndarray:
    """Sends the records at `rate` a second, and returns the latency in seconds of each one after the warm-up."""
    seen = np.zeros(len(records))

    async def send(first: int, end: int, start: float) -> None:
        for number in range(first, end):
            if (early := start + number / rate - time.perf_counter()) > 0:
                await asyncio.sleep(early)
            await producer.send(topics.name("trades"), records[number], partition=0)

    async def receive(done: int, end: int) -> None:
        while done < end:
            fetched = (await consumer.getmany(timeout_ms=1000)).get(risk, ())
            before = done
            for record in fetched:
                done = counted(done, record.value)
            seen[before:done] = time.perf_counter()

    async with (
        topics.cluster.producer() as producer,
        topics.cluster.consumer() as consumer,
        asyncio.timeout(PATIENCE_SECONDS),
    ):
        consumer.assign([risk := topics.partition("risk")])
        consumer.seek(risk, 0)
        await asyncio.gather(send(0, 1, 0.0), receive(0, 1))  # The first record waits for the other side to start.
        start = time.perf_counter()
        await asyncio.gather(send(1, len(records), start), receive(1, len(records)))
    return (seen - start - np.arange(len(records)) / rate)[WARM_UP_SECONDS * rate :]


def _p99(topics: Topics, records: list[bytes], rate: int, counted: Counted) -> float:
    return float(np.quantile(uvloop.run(_latencies(topics, records, rate, counted)), 0.99))


def _of_relay(services: Rig, records: list[bytes], rate: int, *flags: str) -> float:
    topics = services.new_book()
    names = [topics.name(role) for role in ("trades", "journal", "risk")]
    relay = spawn(
        [sys.executable, "-m", "benchmarks.relay", services.cluster.servers, *names, *flags],
        services.folder / "relay.log",
    )
    try:
        return _p99(topics, records, rate, lambda done, _: done + 1)
    finally:
        relay.kill()
        relay.wait()


def _of_service(services: Rig, records: list[bytes], rate: int) -> float:
    with services.worker(topics := services.new_book()):
        return _p99(topics, records, rate, lambda _, message: int(msgspec.json.decode(message)["trades"]))


def run() -> Iterator[Result]:
    with rig() as services:
        for rate in (1_000, 10_000):
            events = simulated_trades(rate * (WARM_UP_SECONDS + SECONDS))
            # All on one day, as they would be at such a rate.
            trades = [event for event in events if isinstance(event, Trade)]
            records = [
                msgspec.json.encode(msgspec.structs.replace(trade, id=str(n), time=trades[0].time))
                for n, trade in enumerate(trades)
            ]
            gc.freeze()
            _of_service(services, records, rate)  # A warm-up, in which the broker's JVM compiles its code.
            relay = partial(_of_relay, services, records, rate)
            runs = [(_of_service(services, records, rate), relay(), relay("--transactions")) for _ in range(REPEATS)]
            ours, *relays = zip(*runs, strict=True)
            for theirs, (kind, target) in zip(relays, _RELAYS.items(), strict=True):
                detail = f"{statistics.median(ours) * 1e3:.0f} ms, beside {statistics.median(theirs) * 1e3:.0f} ms"
                measure = f"Trade to risk, p99 at {rate:,} a second"
                yield Result(measure, ratios(ours, theirs), f"times {kind}", detail, at_most=target)
