import asyncio
import datetime as dt
import json
from decimal import Decimal

import pytest
from redis.asyncio import Redis

from riskcore import Engine
from riskcore.events import Close, Prices, Trade
from streams.drivers.demo import Demo
from streams.drivers.pacing import recorded_batches, simulated_batches
from streams.inputs.files.spool import Batch
from streams.simulation.market import SimulatedMarket
from streams.sinks.monitor import Monitor


def test_recorded_events_keep_their_order_and_origin_and_a_night_is_cut_short():
    def trade(time):
        terms = {"instrument": "X", "quantity": Decimal(1), "price": Decimal(1), "buyer": "A", "seller": "B"}
        return Trade(id=time, time=dt.datetime.fromisoformat(time), **terms)

    events = [
        trade("2024-05-06T10:00:00"),
        trade("2024-05-06T10:00:10"),
        trade("2024-05-06T12:01:00+02:00"),
        Close(date=dt.date(2024, 5, 6)),
        trade("2024-05-07T10:00:00"),
    ]
    paced_batches = list(recorded_batches([Batch(events, "row {}".format)], dt.UTC))
    assert [(paced.seconds, paced.events, paced.origin(0)) for paced in paced_batches] == [
        (60, events[:2], "row 0"),
        (300, events[2:4], "row 2"),
        (0, events[4:], "row 4"),
    ]


def test_prices_that_come_together_are_paced_too():
    events = [Prices(time=dt.datetime(2024, 5, 6, 10, minute), prices={"X": Decimal(1)}) for minute in (0, 2)]
    assert [paced.seconds for paced in recorded_batches([Batch(events, str)], dt.UTC)] == [120, 0]


@pytest.mark.slow
def test_board_and_redis_end_with_what_the_engine_alone_gives():
    paced_batches, seconds = [], 0
    for paced in simulated_batches(SimulatedMarket()):
        paced_batches.append(paced)
        if (seconds := seconds + paced.seconds) > 5_000:
            break
    alone, monitor = Engine(), Monitor("main")
    alerts = alone.apply([event for paced in paced_batches for event in paced.events]).alerts

    async def run():
        demo = Demo(Engine(), monitor)
        async with demo.showing(port=0) as (_, redis_url), Redis.from_url(redis_url) as redis, asyncio.timeout(60):
            await demo.play(paced_batches, speed=1e9)
            while await redis.xlen("crowdix:{main}:alerts") < len(alerts):
                await asyncio.sleep(0.01)
            return await redis.xrange("crowdix:{main}:alerts"), await redis.hkeys("crowdix:{main}:calls")

    stream, called = asyncio.run(run())
    figures = alone.figures()
    assert [json.loads(fields[b"data"])["id"] for _, fields in stream] == [alert.id for alert in alerts]
    assert {name.decode() for name in called} == {call.member for call in figures.calls} != set()
    assert monitor.latest.figures.margins == figures.margins
    assert monitor.events.total() == alone.seq
    assert monitor.crowdix_peak < 0.72  # The book's very first trade gave 1, but that was history.
