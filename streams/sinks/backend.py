"""What a driver offers the web server besides the latest figures: their past, and a way to send events to the book."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import msgspec

from riskcore.events import Event, Payment
from riskcore.outputs import Reject
from streams.errors import CrowdixError
from streams.history.alerts import PastAlerts
from streams.history.figures import PastFigures


# The OpenAPI description publishes this docstring.
class Receipt(msgspec.Struct, frozen=True, kw_only=True):
    """The engine's answer to an event that was sent to it. Figures from `seq` on are from after the event."""

    event: Event
    seq: int
    reject: Reject | None
    """Why the event was rejected. Null if it was accepted."""


class Unconfirmed(CrowdixError):
    """An event may have been sent, but no receipt has come, so it is unknown whether the engine will take it."""

    def __init__(self, event: Event, cause: str, is_sent: bool) -> None:
        self.is_sent = is_sent
        """Whether Kafka has acknowledged the event."""
        again = f", or send it again with the id {event.id!r}" if isinstance(event, Payment) and event.id else ""
        super().__init__(f"{cause}. The event may still be taken: look at the alerts before you repeat it{again}")


class BookBackend(NamedTuple):
    """A book's history and its input. The service has them in Kafka, and the demo in memory."""

    figures: PastFigures
    alerts: PastAlerts
    submit: Callable[[Event, float], Awaitable[Receipt]]
    """Sends an event, and waits up to the given number of seconds for its receipt. It may raise `Unconfirmed`."""
