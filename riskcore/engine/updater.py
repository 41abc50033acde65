"""The one place that brings the kernel into line with the state, and has it judge the figures."""

import math
from collections.abc import Iterable

import numpy as np

from riskcore.alerts import crowding, margin_call
from riskcore.alerts.emitter import AlertEmitter
from riskcore.engine.history_points import HistoryRecorder
from riskcore.engine.samples import Sampler
from riskcore.kernel import RunningSums
from riskcore.model import rules
from riskcore.model.book import Floats
from riskcore.state import State
from riskcore.state.changes import ChangeSet
from riskcore.state.collateral import Valuation

_MAX_TAPE = 100_000


class KernelUpdater:
    def __init__(self, state: State, sums: RunningSums, emitter: AlertEmitter) -> None:
        self._state, self._sums, self._emitter = state, sums, emitter
        self._valuation = Valuation(state.pledges, state.market)
        self._intraday_root = math.sqrt(state.settings.intraday_weight)
        self.recorder: HistoryRecorder | None = None
        self.sampler: Sampler | None = None

    def update(self, changes: ChangeSet) -> None:
        """Quotes and holdings wait on the tape. All else changes the arrays at once, so earlier events go first."""
        state, sums = self._state, self._sums
        names, rows = state.market.instruments.listed, changes.instruments
        if len(rows) > 1:
            rows = list(dict.fromkeys(rows))
        pledged = changes.pledges
        if state.pledges.pledgers and rows:
            pledged = [*pledged, *state.pledges.of_assets(names[row] for row in rows)]
        if (
            changes.everything
            or changes.policy
            or changes.new_instruments
            or changes.collateral
            or changes.debts
            or pledged
        ):
            self.catch_up()
            self._write_arrays(changes, pledged)
            if changes.everything:
                sums.arrays.has_traded[[state.owner(account) for _, account, _, _ in changes.holdings]] = 1.0
                return
        # One by one, a mark costs J^2 + IJ. From about here on, computing everything anew is cheaper.
        if len(rows) > 16 + len(names) // 8:
            self.catch_up()
            sums.quote_many(rows, np.array([self._quote(row) for row in rows]))
        else:
            for row in rows:
                sums.quote(row, self._quote(row))
        if rows and changes.holdings:
            sums.priced()
        for holding in changes.holdings:
            sums.hold(*holding)

    def judge(self, cause: int) -> None:
        """Ends an event. The kernel judges it when it next catches up."""
        state = self._state
        self._sums.judge(state.seq, state.calendar.now, cause, not state.unbalanced)
        if len(self._sums.tape) > _MAX_TAPE:
            self.catch_up()

    def catch_up(self, tape: Floats | None = None) -> None:
        """Has the kernel follow its own tape to the end, and then one that was written elsewhere."""
        for stop in self._sums.crossings(tape, self.sampler.every if self.sampler else 0):
            if stop == "threshold":
                self._review(None)
            elif stop == "sample" and self.sampler:
                self.sampler.note()
            elif self.recorder:
                self.recorder.note_minute()

    def judge_now(self, cause: int, changes: ChangeSet | None) -> None:
        """Ends an event, and shows it to the rules if `changes` is given. No earlier one may be left to judge."""
        state = self._state
        self._sums.judge(state.seq, state.calendar.now, cause, not state.unbalanced)
        list(self._sums.crossings())
        if changes:
            self._review(changes)

    def _review(self, changes: ChangeSet | None) -> None:
        crowding.review(self._state, self._sums, self._emitter)
        members = margin_call.review(self._state, self._sums, self._emitter, changes)
        if members and self.recorder:
            self.recorder.note_members(members)

    def _write_arrays(self, changes: ChangeSet, pledged: Iterable[tuple[int, str]]) -> None:
        state, sums = self._state, self._sums
        sums.make_room(len(state.market.instruments.listed), len(state.accounts.listed))
        for account in changes.new_accounts:
            sums.own(account, state.owner(account))
        for row, variance in changes.new_instruments.items():
            sums.arrays.omega[row, row] = variance
        if changes.everything:
            self._valuation = Valuation(state.pledges, state.market)
            self._intraday_root = math.sqrt(state.settings.intraday_weight)
            sums.rebuild(changes.book or state.book())
            crowding.set_thresholds(state, sums)
            margin_call.set_thresholds(state, sums, range(len(state.members.listed)))
        else:
            if changes.new_instruments and (state.market.contracts or state.settings.margin_method == "span"):
                self._list_contracts(changes.new_instruments)
            collateral = self._valuation.update(changes.collateral, pledged)
            for member in changes.debts:
                sums.arrays.owed[member] = state.debts.owed.get(member, 0.0)
            for member, value in collateral.items():
                sums.arrays.collateral[member] = value
            margin_call.set_thresholds(state, sums, collateral)
        if changes.everything or changes.policy:
            rule = rules.shape(state.settings, state.stress.releases_buffer)
            sums.set_policy(rule, state.policy.fit, state.policy.previous)

    def _list_contracts(self, new: Iterable[int]) -> None:
        market = self._state.market
        options = [option for row in new for each in (row, *market.options_on(row)) if (option := market.option(each))]
        terms = {name: contract.terms for name, contract in market.contracts.items()}
        self._sums.list_contracts(market.instruments.listed, terms, options)

    def _quote(self, row: int) -> tuple[float, ...]:
        market = self._state.market
        price, scale, level, change = market.quote(row)
        return price, scale, level, change * self._intraday_root, market.spreads.get(row, 0.0)
