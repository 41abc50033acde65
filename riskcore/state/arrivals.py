"""When events arrived, as far as that is needed to give a time to an event whose own time is not believed.

A time is not believed if it is more than `max_clock_skew_seconds` ahead of the event's arrival. See
`riskcore.engine.clock`.
"""

import math

import msgspec


class Arrivals(msgspec.Struct):
    """The latest event time, and how it relates to the wall clock. All fields are in POSIX seconds."""

    latest: float = -math.inf
    """The latest time that an event was taken at. The book's time may be ahead of it, by the length of a silence."""
    guessed_at: float | None = None
    """The wall-clock time at which the event that set `latest` arrived, if its time was a guess. Otherwise None."""
    heard_at: float = math.inf
    """The wall-clock time at which the last event arrived that had a time, or was a clock tick. inf if unknown."""
    doubted_until: float = math.inf
    """The book's time at which the `clock_ahead` alert clears, unless another wrong time comes. inf if none is open."""

    def guess(self, received: float) -> float:
        """Returns the time to take for an event that arrived at `received`, and whose own time is not believed.

        The guess follows all earlier events, and yields to any true time that is still to come. The wall clock counts
        only from one guess to the next: after a believed time, a long wait may be an outage, whose backlog is yet to be
        read.
        """
        if self.latest == -math.inf:
            return received
        if self.guessed_at is None:
            return self.latest
        return self.latest + max(received - self.guessed_at, 0.0)

    def note_own_time(self, time: float, received: float) -> None:
        """Notes the arrival of an event that was taken at its own time."""
        self.heard_at = received
        if time > self.latest:
            self.latest = time
            self.guessed_at = None

    def note_guessed_time(self, guess: float, received: float) -> None:
        """Notes the arrival of an event that was taken at a guessed time."""
        self.latest = guess
        self.heard_at = received
        self.guessed_at = max(received, self.guessed_at or received)
