"""A real engine behind a monitor, with the demo's history, for the tests of what shows it or acts on it."""

import math

from riskcore import Engine
from streams.drivers.demo import Demo
from streams.sinks.monitor import Monitor
from tests.streams.publications import HOSTILE_NAME
from tests.support.events import close, trade
from tests.support.markets import event

HOSTILE_INSTRUMENT = "<img src=x>"


def send(monitor, *events):
    assert monitor.demo.apply(events).rejects == []
    monitor.demo.publish(good_for_seconds=math.inf)


def monitor_after(*events):
    monitor = Monitor("main")
    monitor.demo = Demo(Engine(), monitor)
    send(monitor, *events)
    return monitor


def crowded_monitor():
    """Since the close, the hostile member has bought as much of the hostile instrument as three others sold."""
    return monitor_after(
        *(event("member", member=name, groups=["shorts"]) for name in "BCD"),
        event("factor", name="only Y", weights={"Y": 1}),
        trade("E", "F", instrument="Y"),
        close(1),
        *(trade(HOSTILE_NAME, name, 1_000, instrument=HOSTILE_INSTRUMENT, day=2) for name in "BCD"),
    )
