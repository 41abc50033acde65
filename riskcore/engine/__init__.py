"""The engine, a deterministic state machine.

The same events in the same order give the same output, bit for bit, in batches of any size. Each event goes through
these steps:

1. Its handler refuses it, or changes the state and notes the changes in a `ChangeSet`.
2. `periodic.on_time` does whatever has fallen due, such as a refit.
3. The updater takes the changes to the kernel, and the rules that follow the state review them.
4. The kernel judges the figures, and the rules that follow those review any threshold that was crossed.

For trades, and for other market events that name no sender in `by`, the last step is put off. So the kernel may lag
behind the state until the batch ends. Every other event is judged at once, after the kernel has caught up.
"""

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
from riskcore.engine.history_points import MemberFigures, read_member
from riskcore.engine.history_recorder import HistoryRecorder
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
from riskcore.state.changes import ChangeSet, ClockLead, CloseChanges
from riskcore.state.debts import Debts
from riskcore.state.ledger import EXACT
from riskcore.state.trade_store import TradeStore

_FIRST_MODEL_WITH_DEBTS = 5


class Engine:
    """One book. Give it events with `apply`, and read it with `figures`."""

    def __init__(self, settings: Settings | None = None) -> None:
        checked = Settings().changed(msgspec.structs.asdict(settings or Settings()))
        self._start(State(checked), None)

    @classmethod
    def restore(cls, data: bytes | memoryview) -> Self:
        """Returns the engine that gave this `snapshot`. Raises ValueError if the bytes are not a snapshot.

        If that engine had another version of the model, the next event begins with the alerts that the change brings.
        """
        engine = cls.__new__(cls)
        engine._start(*snapshot.decode(data))
        return engine

    def _start(self, state: State, arrays: Arrays | None) -> None:
        """Sets the engine up on a state. Without `arrays`, the kernel computes its own from the state."""
        self._state = state
        self._sums = RunningSums(state.settings, arrays)
        self._outcome = Outcome()
        self._context = HandlerContext(state)
        self._emitter = AlertEmitter(state)
        self._updater = KernelUpdater(state, self._sums, self._emitter)
        if arrays is None:
            self._updater.update(ChangeSet(everything=True))
            self._updater.judge_now(SETTINGS, None)
            # That was no event, so it must leave neither a cause of a shortfall nor a peak of CrowdIx.
            self._sums.reset_causes()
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
        """Applies the events in order, and judges every threshold after each one.

        `origin` says where the event at an index came from, for its reject. `received` is when the events arrived, in
        POSIX seconds. If it is given, a time that is ahead of it is not believed, and one far ahead is rejected.
        """
        events = list(events)
        self._context.clock.received = math.inf if received is None else float(received)
        with decimal.localcontext(EXACT):
            if events and self._state.upgrading:
                self._reconcile_upgrade()
            # A step is the index of an event to handle alone, or the tape of a run that is in the state already.
            for step in runs.steps(self._context, events):
                if isinstance(step, int):
                    self._apply_one(events[step], origin, step)
                else:
                    self._updater.catch_up(step)
        self._updater.catch_up()
        return self._take_outcome()

    def figures(self) -> Figures:
        """Returns the figures after the last event."""
        return figures.read(self._state, self._sums)

    @property
    def calendar(self) -> Calendar:
        return self._state.calendar

    @property
    def alert_state(self) -> AlertState:
        return self._state.alert_state

    @property
    def last_backtest_day(self) -> BacktestDay | None:
        """The backtest's last day: what the positions of the close before had gained or lost by the last close."""
        return self._state.backtest.last

    def upgrade(self, alert_state: AlertState, version: int = model.VERSION) -> None:
        """Adopts the alert state that another `version` of the model has published.

        The next event begins with the alerts for whatever this version sees differently.
        """
        state = self._state
        alert_state.complete(state.alert_state, state.settings.call_deadline_seconds)
        state.alert_state = alert_state
        state.upgrading = True
        if version < _FIRST_MODEL_WITH_DEBTS:
            # That version has published every loss as paid, whatever a replay of its journal makes of them.
            state.debts = Debts(payments=state.debts.payments)
            for closed in state.closed.days:
                closed.unpaid = {}

    def record(self) -> HistoryRecorder:
        """Starts to keep the figures of each minute, call and close. Returns the recorder from which to take them."""
        self._context.clock.counts_minutes = True
        self._updater.recorder = self._updater.recorder or HistoryRecorder(self._state, self._sums)
        return self._updater.recorder

    def sample(self, every: int) -> Sampler:
        """Starts to keep CrowdIx after `every` so many market events, and after each batch. Returns the sampler."""
        self._updater.sampler = Sampler(self._sums, every)
        return self._updater.sampler

    @property
    def trades(self) -> int:
        """How many trade reports have been accepted."""
        return self._state.trades

    def member(self, name: str) -> MemberFigures:
        return read_member(self._state, self._sums, name)

    def latest_trades(self, member: str, count: int) -> list[BookedTrade]:
        return latest_trades(self._state, member, count)

    def book(self) -> Book:
        """Returns a copy of the positions, prices and covariance, taken from the ledger and not from the kernel."""
        return self._state.book()

    def snapshot(self) -> bytes:
        """Returns everything that the engine remembers. Its size follows the open book, not the history."""
        return b"".join(self.snapshot_pieces())

    def snapshot_pieces(self, trades: bool = True) -> list[bytes]:
        """Returns the snapshot in pieces that have yet to be joined.

        This is quick for any number of trades, and later events change no piece. Without `trades` the snapshot has the
        net positions only. Such a copy gives the same margins until a close, but can neither settle a trade nor
        recognise one by its id.
        """
        state = self._state
        if not trades:
            state = replace(
                state, trade_store=TradeStore(), ledger=state.ledger.netted(state.rows_with_open_dividends())
            )
        return snapshot.encode(state, self._sums.arrays)

    def _apply_one(self, event: Event | Unreadable, origin: Callable[[int], str], index: int) -> None:
        """Takes one event through the steps at the top of this file."""
        context = self._context
        clock = context.clock
        handle, cause, is_market_event = HANDLERS[type(event)]
        # A signed event is judged at once, for its `action` alert. A trade gets no such alert, because a run of
        # trades could not emit one. Its sender is in the journal alone.
        is_signed = not isinstance(event, (Trade, Unreadable)) and event.by
        at_once = is_signed or not is_market_event
        if at_once:
            self._updater.catch_up()

        self._state.seq += 1
        minute_end = clock.pause_after
        clock.begin()
        try:
            handle(context, event)
        except Refusal as refusal:
            self._reject(event, refusal, origin(index))
            return
        clock.accept()
        if clock.ahead:
            context.changes.clock_lead = ClockLead(origin(index), clock.ahead)
        if self._state.calendar.now > minute_end:
            self._sums.pause()

        if not at_once or isinstance(event, Unreadable):
            self._pass_on_changes()
            self._updater.judge(cause)
            return
        self._updater.catch_up()
        context.changes.event = event
        changes = self._pass_on_changes()
        if changes.close:
            self._end_day(changes.close, changes)
        else:
            self._updater.judge_now(cause, changes)

    def _reject(self, event: Event | Unreadable, refusal: Refusal, source: str) -> None:
        text = event.input if isinstance(event, Unreadable) else msgspec.json.encode(event).decode()
        reject = Reject(seq=self.seq, reason=refusal.reason, detail=str(refusal), source=source, input=excerpt(text))
        self._outcome.rejects.append(reject)

    def _pass_on_changes(self) -> ChangeSet:
        """Does what has fallen due, and gives the change set to the kernel and to the rules on the state.

        It returns that change set, and leaves the handlers an empty one.
        """
        periodic.on_time(self._context)
        changes = self._context.changes
        self._context.changes = ChangeSet()
        self._updater.update(changes)

        state = self._state
        emitter = self._emitter
        rules = ON_THE_STATE if changes.everything or changes.policy or changes.refit else AFTER_ANY_EVENT
        for rule in rules:
            rule.review(state, changes, emitter)
        if recorder := self._updater.recorder:
            recorder.note_missing()
        return changes

    def _end_day(self, close: CloseChanges, changes: ChangeSet) -> None:
        """Judges a close, adds its figures to the outcome, and keeps them for the next day.

        Only here do the kernel's figures flow back into the state: as the collateral that `assume_funded` gives, and as
        the previous requirements of the rules that smooth.
        """
        if self.settings.assume_funded:
            self._updater.judge_now(PRICES, None)  # Nobody is called for a need that is about to be funded.
            needs = self._sums.arrays.need[: len(self._state.members.listed)].tolist()
            day.fund_members(self._context, close.date, needs)
            self._pass_on_changes()
        self._updater.judge_now(COLLATERAL if self.settings.assume_funded else PRICES, changes)

        closing_figures = figures.read(self._state, self._sums, close)
        self._outcome.closes.append(closing_figures)
        if recorder := self._updater.recorder:
            recorder.note_close(closing_figures)

        day.keep_closing_figures(self._context, closing_figures.risk.margin_a, self._sums.arrays)
        self._pass_on_changes()
        self._updater.judge_now(PRICES, ChangeSet())
        self._sums.reset_causes()

    def _reconcile_upgrade(self) -> None:
        """Has every rule review the whole book, and so emit whatever this model sees differently from the last.

        The last event belongs to the other model, so these alerts take the seq of the next one.
        """
        state = self._state
        emitter = self._emitter
        state.upgrading = False
        state.seq += 1
        margin_call.end_calls_of_unknown_members(state, emitter)
        periodic.start_over(self._context)
        self._updater.judge_now(SETTINGS, self._pass_on_changes())
        # The event itself may raise the same alerts, so these need ids of their own.
        emitter.alerts = [replace(alert, id=f"upgrade-{alert.id}", reason="upgrade") for alert in emitter.alerts]
        state.seq -= 1

    def _take_outcome(self) -> Outcome:
        """Returns the outcome of the batch that has just ended, and begins the next."""
        outcome = self._outcome
        self._outcome = Outcome()
        # The state runs ahead of the kernel, so the alerts on the one and on the other were emitted out of order.
        outcome.alerts = sorted(self._emitter.alerts, key=attrgetter("seq"))
        self._emitter.alerts = []
        # A recorder or a sampler takes the kernel's peak as it goes, and so is the one that knows the batch's.
        outcome.crowdix_peak = (self._updater.recorder or self._updater.sampler or self._sums).take_peak()
        return outcome


def warm_up() -> None:
    """Compiles the kernel and the loop over runs. That can take seconds, which no real event should have to wait."""
    noon = dt.datetime(2000, 1, 1, 12)
    one = decimal.Decimal(1)
    trade = Trade(id="first", time=noon, instrument="X", quantity=one, price=one, buyer="A", seller="B")
    engine = Engine()
    engine.apply([trade])
    engine.apply(replace(trade, id=str(number)) for number in range(runs.SHORTEST))
