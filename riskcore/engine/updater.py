"""The updater: the one place that brings the kernel into line with the state, and has it judge the figures."""

import math
from collections.abc import Iterable

import numpy as np

from riskcore.alerts import crowding, margin_call
from riskcore.alerts.emitter import AlertEmitter
from riskcore.engine.history_recorder import HistoryRecorder
from riskcore.engine.samples import Sampler
from riskcore.kernel import RunningSums
from riskcore.model import rules
from riskcore.model.book import Floats
from riskcore.state import State
from riskcore.state.changes import ChangeSet
from riskcore.state.collateral import Valuation

_MAX_TAPE = 100_000
"""The kernel catches up when its tape has more numbers than this."""


class KernelUpdater:
    """Takes each change set to the kernel, and calls the rules on the figures when the kernel stops at a threshold."""

    def __init__(self, state: State, sums: RunningSums, emitter: AlertEmitter) -> None:
        self._state = state
        self._sums = sums
        self._emitter = emitter
        self._valuation = Valuation(state.pledges, state.market)
        self._intraday_root = math.sqrt(state.settings.intraday_weight)
        self.recorder: HistoryRecorder | None = None
        self.sampler: Sampler | None = None

    def update(self, changes: ChangeSet) -> None:
        """Gives the kernel one event's changes.

        Quotes and holdings are written on the tape, where they wait. All else changes the kernel's arrays at once, so
        the kernel must first catch up with the earlier events.
        """
        state = self._state
        sums = self._sums
        names = state.market.instruments.listed
        rows = changes.instruments
        if len(rows) > 1:
            rows = list(dict.fromkeys(rows))
        pledges = changes.pledges
        if state.pledges.pledgers and rows:
            pledges = [*pledges, *state.pledges.of_assets(names[row] for row in rows)]

        if changes.everything:
            self.catch_up()
            self._rebuild(changes)
            return
        if changes.policy or changes.new_instruments or changes.collateral or changes.debts or pledges:
            self.catch_up()
            self._write_arrays(changes, pledges)

        # One by one, a mark costs J^2 + IJ. From about here on, computing everything anew is cheaper.
        if len(rows) > 16 + len(names) // 8:
            self.catch_up()
            sums.quote_many(rows, np.array([self._quote(row) for row in rows]))
        else:
            for row in rows:
                sums.quote(row, self._quote(row))
        if rows and changes.holdings:
            sums.priced()  # What the new marks have done to the shortfalls is put down to prices, and not to trades.
        for holding in changes.holdings:
            sums.hold(holding.row, holding.account, holding.quantity, holding.cost)

    def judge(self, cause: int) -> None:
        """Ends an event on the tape. The kernel judges it when it next catches up."""
        state = self._state
        self._sums.judge(state.seq, state.calendar.now, cause, not state.unbalanced)
        if len(self._sums.tape) > _MAX_TAPE:
            self.catch_up()

    def judge_now(self, cause: int, changes: ChangeSet | None) -> None:
        """Ends an event and has the kernel judge it at once. No earlier event may be left on the tape.

        With `changes` the rules on the figures review the event, whether or not it has crossed a threshold. Without,
        they do not review it at all.
        """
        state = self._state
        self._sums.judge(state.seq, state.calendar.now, cause, not state.unbalanced)
        list(self._sums.crossings())
        if changes:
            self._review(changes)

    def catch_up(self, tape: Floats | None = None) -> None:
        """Has the kernel follow its own tape to the end, and then this `tape` of a run, if one is given."""
        sample_every = self.sampler.every if self.sampler else 0
        for stop in self._sums.crossings(tape, sample_every):
            if stop == "threshold":
                self._review(None)
            elif stop == "sample" and self.sampler:
                self.sampler.note()
            elif self.recorder:
                self.recorder.note_minute()

    def _review(self, changes: ChangeSet | None) -> None:
        """Runs the rules on the kernel's figures, and records the figures of members whose calls have changed."""
        crowding.review(self._state, self._sums, self._emitter)
        members = margin_call.review(self._state, self._sums, self._emitter, changes)
        if members and self.recorder:
            self.recorder.note_members(members)

    def _rebuild(self, changes: ChangeSet) -> None:
        """Has the kernel take everything from the state again, and sets all its thresholds."""
        state = self._state
        sums = self._sums
        self._add_newcomers(changes)
        self._valuation = Valuation(state.pledges, state.market)
        self._intraday_root = math.sqrt(state.settings.intraday_weight)
        sums.rebuild(changes.book or state.book())
        crowding.set_thresholds(state, sums)
        margin_call.set_thresholds(state, sums, range(len(state.members.listed)))
        self._set_policy()
        # No holding goes on the tape, from which the kernel otherwise learns who has traded in this event.
        sums.arrays.has_traded[[state.owner(holding.account) for holding in changes.holdings]] = 1.0

    def _write_arrays(self, changes: ChangeSet, pledges: Iterable[tuple[int, str]]) -> None:
        """Writes what the tape cannot carry: new accounts and instruments, collateral, debts and the policy."""
        state = self._state
        sums = self._sums
        self._add_newcomers(changes)
        if changes.new_instruments and (state.market.contracts or state.settings.margin_method == "span"):
            self._list_contracts(changes.new_instruments)
        collateral = self._valuation.update(changes.collateral, pledges)
        for member in changes.debts:
            sums.arrays.owed[member] = state.debts.owed.get(member, 0.0)
        for member, value in collateral.items():
            sums.arrays.collateral[member] = value
        margin_call.set_thresholds(state, sums, collateral)  # A call's threshold is a share of the collateral.
        if changes.policy:
            self._set_policy()

    def _add_newcomers(self, changes: ChangeSet) -> None:
        """Makes room in the kernel for the new accounts and instruments, and enters their owners and variances."""
        state = self._state
        sums = self._sums
        sums.make_room(len(state.market.instruments.listed), len(state.accounts.listed))
        for account in changes.new_accounts:
            sums.set_owner(account, state.owner(account))
        for row, variance in changes.new_instruments.items():
            sums.arrays.omega[row, row] = variance

    def _set_policy(self) -> None:
        state = self._state
        rule = rules.shape(state.settings, state.stress.releases_buffer)
        self._sums.set_policy(rule, state.policy.fit, state.policy.previous)

    def _list_contracts(self, new_rows: Iterable[int]) -> None:
        """Gives the kernel the terms of the contracts, and the options that these new instruments are or underlie."""
        market = self._state.market
        rows = [row for new_row in new_rows for row in (new_row, *market.options_on(new_row))]
        options = [option for option in map(market.option, rows) if option]
        terms = {name: contract.terms for name, contract in market.contracts.items()}
        self._sums.list_contracts(market.instruments.listed, terms, options)

    def _quote(self, row: int) -> tuple[float, ...]:
        """Returns the values that `riskcore.kernel.arrays.QUOTED` names, for one instrument."""
        market = self._state.market
        price, scale, level, change = market.quote(row)
        return price, scale, level, change * self._intraday_root, market.spreads.get(row, 0.0)
