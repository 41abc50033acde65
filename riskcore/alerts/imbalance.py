"""Reports an instrument whose buys and sells have differed for `imbalance_seconds`.

Every buy has a seller, so such an instrument has lost a report. This rule also keeps `State.unbalanced` up to date.
"""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import ImbalanceAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    is_due = changes.everything or state.calendar.now >= state.imbalance_due
    if changes.excesses:
        is_due |= _note_excesses(state, changes)
    if is_due or changes.excesses:
        state.imbalance_due = state.next_imbalance_due()
    if is_due:
        _report(state, emitter)


def _note_excesses(state: State, changes: ChangeSet) -> bool:
    """Enters the event's excesses in `State.unbalanced`. Returns whether one may raise or clear an alert at once."""
    unbalanced = state.unbalanced
    now = state.calendar.now
    is_due = False
    for row, excess in changes.excesses.items():
        if excess:
            since = unbalanced[row][1] if row in unbalanced else now
            unbalanced[row] = excess.normalize(), since
            is_due |= now + state.settings.imbalance_seconds <= now  # The wait is zero, or lost in rounding.
        elif unbalanced.pop(row, None):
            is_due |= state.market.instruments.listed[row] in state.alert_state.raised.get(ImbalanceAlert.kind, ())
    return is_due


def _report(state: State, emitter: AlertEmitter) -> None:
    names = state.market.instruments.listed
    raised = state.alert_state.raised.get(ImbalanceAlert.kind, ())
    dues = {names[row]: since + state.settings.imbalance_seconds for row, (_, since) in state.unbalanced.items()}
    # An alert that is raised stays so, even if `imbalance_seconds` has been made longer since.
    late = [name for name, due in dues.items() if due <= state.calendar.now or name in raised]
    for name, transition in emitter.reconcile(ImbalanceAlert, late):
        emitter.emit(ImbalanceAlert(state=transition, instrument=name, quantity=_excess(state, name)), name)


def _excess(state: State, name: str) -> float:
    """Returns what was bought of an instrument less what was sold, in shares as they are after all splits."""
    row = state.market.instruments.numbers.get(name)
    if row is None:
        return 0.0
    contract = state.market.contracts.get(name)
    return float(state.ledger.excess(row)) / (contract.units_per_share if contract else 1)
