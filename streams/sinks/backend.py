"""What a driver has behind its figures: their past, and a way to act on the book."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import msgspec

from riskcore.events import Event, Payment
from riskcore.outputs import Reject
from streams.errors import CrowdixError
from streams.history.alerts import PastAlerts
from streams.history.figures import PastFigures


class Receipt(msgspec.Struct, frozen=True, kw_only=True):
    """What the engine has made of an event. The figures from `seq` on are after it."""

    event: Event
    seq: int
    reject: Reject | None
    """Null if it was taken."""


class Unconfirmed(CrowdixError):
    def __init__(self, event: Event, cause: str, is_sent: bool) -> None:
        self.is_sent = is_sent
        again = f", or send it again with the id {event.id!r}" if isinstance(event, Payment) and event.id else ""
        super().__init__(f"{cause}. The event may still be taken: look at the alerts before you repeat it{again}")


class BookBackend(NamedTuple):
    figures: PastFigures
    alerts: PastAlerts
    submit: Callable[[Event, float], Awaitable[Receipt]]
    """Sends an event, and waits so many seconds for its receipt."""
