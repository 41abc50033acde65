"""What one process knows and shows. A driver (the Kafka worker, the demo) writes it; HTTP and metrics read it."""

import enum
import time
from collections import Counter, deque
from collections.abc import Iterable

import msgspec

from riskcore import Settings
from riskcore.outputs import Alert, Figures, Outcome


class State(enum.StrEnum):
    STARTING = "starting"
    INGESTING = "ingesting"  # a process that runs no engine
    STANDBY = "standby"
    RECOVERING = "recovering"
    ACTIVE = "active"
    STALLED = "stalled"


class Publication(msgspec.Struct, frozen=True, kw_only=True):
    """The newest figures, and everything since the previous publication that must not be skipped."""

    figures: Figures
    outcome: Outcome
    settings: Settings
    events: Counter[str]
    """Events read since the previous publication, by type."""


def count_types(events: Iterable[msgspec.Struct]) -> Counter[str]:
    return Counter({str(kind.__struct_config__.tag): count for kind, count in Counter(map(type, events)).items()})


class Monitor:
    """Figures are shown only while the driver keeps vouching for them, so a stuck driver shows none."""

    def __init__(self, book: str, label: str = "") -> None:
        self.book = book
        self.label = label
        """Shown beside the book's name, such as "simulated market"."""
        self.events: Counter[str] = Counter()
        self.rejects: Counter[str] = Counter()
        self.alerts: deque[Alert] = deque(maxlen=200)
        self.redis_up: bool | None = None
        self.published_at: float | None = None
        self._latest: Publication | None = None
        self._state = State.STARTING
        self._vouched_until = 0.0

    @property
    def state(self) -> State:
        lapsed = self._state in (State.ACTIVE, State.INGESTING) and time.monotonic() > self._vouched_until
        return State.STALLED if lapsed else self._state

    @property
    def latest(self) -> Publication | None:
        """The last publication, or None unless this process is the active engine."""
        return self._latest if self.state is State.ACTIVE else None

    def enter(self, state: State) -> None:
        self._state = state
        if state is not State.ACTIVE:
            self._latest = None

    def vouch(self, seconds: float) -> None:
        """The driver is keeping up. If it does not say so again within `seconds`, it counts as stalled."""
        self._vouched_until = time.monotonic() + seconds

    def record(self, publication: Publication) -> None:
        """Takes a publication that is out for good."""
        self._latest = publication
        self.published_at = time.time()
        self.events += publication.events
        self.rejects.update(reject.reason.value for reject in publication.outcome.rejects)
        self.alerts.extend(publication.outcome.alerts)
