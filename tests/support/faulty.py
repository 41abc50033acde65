"""`crowdix`, with an engine that goes wrong on the `member` events of three names."""

import time

from riskcore.engine.handlers import HANDLERS
from riskcore.events import Member
from streams.cli import main

SLOW_SECONDS = 9
_on_member = HANDLERS[Member].handle


def on_member(context, event):
    _on_member(context, event)  # First, so that a failure leaves half an event behind.
    if event.member == "poison":
        raise ZeroDivisionError("a fault of the engine")
    until = time.monotonic() + {"slow": SLOW_SECONDS, "endless": 10**6}.get(event.member, 0)
    while time.monotonic() < until:
        pass


if __name__ == "__main__":
    HANDLERS[Member] = HANDLERS[Member]._replace(handle=on_member)
    main()
