"""The state machine. The same events in the same order give the same output, bit for bit, in batches of any size."""

import datetime as dt
import decimal
import math
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Self

import msgspec
from msgspec.structs import replace

from riskcore import model
from riskcore.alerts import AFTER_ANY_EVENT, ON_THE_STATE, margin_call
from riskcore.alerts.emitter import AlertEmitter
from riskcore.engine import figures
from riskcore.engine.blotter import BookedTrade, latest_trades
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers import HANDLERS, day, periodic, runs
from riskcore.engine.history_points import HistoryRecorder, MemberFigures, read_member
from riskcore.engine.samples import Sampler
from riskcore.engine.updater import KernelUpdater
from riskcore.events import Event, Trade, Unreadable
from riskcore.kernel import RunningSums
from riskcore.kernel.arrays import COLLATERAL, PRICES, SETTINGS, Arrays
from riskcore.model.backtest import BacktestDay
from riskcore.model.book import Book
from riskcore.outputs import Figures, Outcome, Refusal, Reject, excerpt
from riskcore.settings import Settings
from riskcore.state import State, snapshot
from riskcore.state.alert_state import AlertState
from riskcore.state.calendar import Calendar
from riskcore.state.changes import ChangeSet
from riskcore.state.debts import Debts
from riskcore.state.ledger import EXACT
from riskcore.state.trade_store import TradeStore

_FIRST_MODEL_WITH_DEBTS = 5


class Engine:
    """One book. Give it events with `apply`, and read it with `figures`."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._start(State(Settings().changed(msgspec.structs.asdict(settings or Settings()))), None)

    @classmethod
    def restore(cls, data: bytes | memoryview) -> Self:
        """The engine that gave this `snapshot`. Raises ValueError if the bytes are none.

        If it had another version of the model, the next event begins with the alerts that the change brings.
        """
        engine = cls.__new__(cls)
        engine._start(*snapshot.decode(data))
        return engine

    def _start(self, state: State, arrays: Arrays | None) -> None:
        self._state, self._sums, self._outcome = state, RunningSums(state.settings, arrays), Outcome()
        self._context, self._emitter = HandlerContext(state), AlertEmitter(state)
        self._updater = KernelUpdater(state, self._sums, self._emitter)
        if arrays is None:
            self._updater.update(ChangeSet(everything=True))
            self._updater.judge_now(SETTINGS, None)
            self._sums.forget_causes()
            self._sums.take_peak()

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def seq(self) -> int:
        """How many events have been read, rejected ones too."""
        return self._state.seq

    def apply(
        self,
        events: Iterable[Event | Unreadable],
        origin: Callable[[int], str] = "event {}".format,
        received: float | None = None,
    ) -> Outcome:
        """Takes the events in order, and judges every threshold after each one.

        `origin` says where the event at an index came from, for its reject. `received` is when the events arrived,
        in POSIX seconds; if it is given, a time that is ahead of it is not believed, or if far ahead is rejected.
        """
        events, self._context.clock.received = list(events), math.inf if received is None else float(received)
        with decimal.localcontext(EXACT):
            if events and self._state.upgrading:
                self._reconcile()
            for step in runs.steps(self._context, events):
                if isinstance(step, int):
                    self._take(events[step], origin, step)
                else:
                    self._updater.catch_up(step)
        self._updater.catch_up()

        outcome, self._outcome = self._outcome, Outcome()
        # The state runs ahead of the kernel, so their alerts come interleaved by batch.
        outcome.alerts, self._emitter.alerts = sorted(self._emitter.alerts, key=attrgetter("seq")), []
        outcome.crowdix_peak = (self._updater.recorder or self._updater.sampler or self._sums).take_peak()
        return outcome

    def figures(self) -> Figures:
        """The figures after the last event."""
        return figures.read(self._state, self._sums)

    @property
    def calendar(self) -> Calendar:
        return self._state.calendar

    @property
    def alert_state(self) -> AlertState:
        return self._state.alert_state

    @property
    def judged(self) -> BacktestDay | None:
        """What the positions of the close before the last had made by the last."""
        return self._state.backtest.last

    def upgrade(self, alert_state: AlertState, version: int = model.VERSION) -> None:
        """Takes what another `version` of the model has told. The next event begins with how this one differs."""
        state = self._state
        alert_state.complete(state.alert_state, state.settings.call_deadline_seconds)
        state.alert_state, state.upgrading = alert_state, True
        if version < _FIRST_MODEL_WITH_DEBTS:  # It has published every loss as paid, whatever a replay makes of them.
            state.debts = Debts(payments=state.debts.payments)
            for closed in state.closed.days:
                closed.unpaid = {}

    def record(self) -> HistoryRecorder:
        """From now on it keeps the figures of each minute, call and close, until they are taken from the recorder."""
        self._context.clock.counts_minutes = True
        self._updater.recorder = self._updater.recorder or HistoryRecorder(self._state, self._sums)
        return self._updater.recorder

    def sample(self, every: int) -> Sampler:
        """From now on it keeps CrowdIx after every so many of the market's events, and after each batch."""
        self._updater.sampler = Sampler(self._sums, every)
        return self._updater.sampler

    @property
    def trades(self) -> int:
        return self._state.trades

    def member(self, name: str) -> MemberFigures:
        return read_member(self._state, self._sums, name)

    def latest_trades(self, member: str, count: int) -> list[BookedTrade]:
        return latest_trades(self._state, member, count)

    def book(self) -> Book:
        """A copy of the positions, prices and covariance, taken from the ledger and not from the kernel."""
        return self._state.book()

    def snapshot(self) -> bytes:
        """Everything the engine remembers. Its size follows the open book, not the history."""
        return b"".join(self.snapshot_pieces())

    def snapshot_pieces(self, trades: bool = True) -> list[bytes]:
        """The snapshot before it is joined. That is quick for any number of trades, and later events change no piece.

        Without `trades` it has the net positions only. That copy margins the same until a close, but can neither settle
        a trade nor know one by its id.
        """
        state = self._state
        if not trades:
            state = replace(state, trade_store=TradeStore(), ledger=state.ledger.netted(state.with_dividends()))
        return snapshot.encode(state, self._sums.arrays)

    def _take(self, event: Event | Unreadable, origin: Callable[[int], str], index: int) -> None:
        """The way of every event: handler, state, kernel, alerts."""
        clock, (handle, cause, is_markets) = self._context.clock, HANDLERS[type(event)]
        # A trade's author is in the journal alone, as it is for one that goes in a run.
        if at_once := not is_markets or (not isinstance(event, (Trade, Unreadable)) and event.by):
            self._updater.catch_up()
        self._state.seq, pause_after = self._state.seq + 1, clock.pause_after
        clock.begin()
        try:
            handle(self._context, event)
        except Refusal as refusal:
            text = excerpt(event.input if isinstance(event, Unreadable) else msgspec.json.encode(event).decode())
            reject = Reject(seq=self.seq, reason=refusal.reason, detail=str(refusal), source=origin(index), input=text)
            self._outcome.rejects.append(reject)
            return
        clock.accept()
        if clock.ahead:
            self._context.changes.ahead = origin(index), clock.ahead
        if self._state.calendar.now > pause_after:
            self._sums.pause()
        if not at_once or isinstance(event, Unreadable):
            self._pass_on()
            self._updater.judge(cause)
            return
        self._updater.catch_up()
        self._context.changes.event = event
        if (changes := self._pass_on()).closed:
            self._end_day(changes.closed, changes)
        else:
            self._updater.judge_now(cause, changes)

    def _reconcile(self) -> None:
        """Has every rule look at the whole book. The last event was the other model's, so this is part of the next."""
        state, emitter = self._state, self._emitter
        state.seq, state.upgrading = state.seq + 1, False
        margin_call.end_those_of_strangers(state, emitter)
        periodic.start_over(self._context)
        self._updater.judge_now(SETTINGS, self._pass_on())
        # The event itself may raise the same alerts, so these need ids of their own.
        emitter.alerts = [replace(each, id=f"upgrade-{each.id}", reason="upgrade") for each in emitter.alerts]
        state.seq -= 1

    def _pass_on(self) -> ChangeSet:
        """Does what has fallen due, and then takes all that was touched to the kernel and to the rules on the state."""
        periodic.on_time(self._context)
        changes, self._context.changes = self._context.changes, ChangeSet()
        self._updater.update(changes)
        state, emitter = self._state, self._emitter
        for rule in ON_THE_STATE if changes.everything or changes.policy or changes.refit else AFTER_ANY_EVENT:
            rule.review(state, changes, emitter)
        if recorder := self._updater.recorder:
            recorder.note_missing()
        return changes

    def _end_day(self, date: dt.date, changes: ChangeSet) -> None:
        """Only at a close do figures flow back into the state: as assumed collateral, and as tomorrow's past."""
        if self.settings.assume_funded:
            self._updater.judge_now(PRICES, None)  # Nobody is called for a need that is about to be funded.
            day.fund_members(self._context, date, self._sums.arrays.need[: len(self._state.members.listed)].tolist())
            self._pass_on()
        self._updater.judge_now(COLLATERAL if self.settings.assume_funded else PRICES, changes)
        self._outcome.closes.append(closed := figures.read(self._state, self._sums, changes))
        if recorder := self._updater.recorder:
            recorder.note_close(closed)
        day.remember(self._context, closed.risk.margin_a, self._sums.arrays)
        self._pass_on()
        self._updater.judge_now(PRICES, ChangeSet())
        self._sums.forget_causes()


def warm_up() -> None:
    """Compiles all that is compiled, which can take seconds, so that no real event has to wait for it."""
    noon, one, engine = dt.datetime(2000, 1, 1, 12), decimal.Decimal(1), Engine()
    terms = Trade(id="first", time=noon, instrument="X", quantity=one, price=one, buyer="A", seller="B")
    engine.apply([terms])
    engine.apply(replace(terms, id=str(number)) for number in range(runs.SHORTEST))
