"""Every buy has a seller. An instrument whose reports do not add up to zero for long has lost one."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    unbalanced, now, wait = state.unbalanced, state.calendar.now, state.settings.imbalance_seconds
    names, told = state.market.instruments.listed, state.alert_state.raised.get("imbalance", ())
    is_due = changes.everything or now >= state.imbalance_due
    for row, excess in changes.excesses.items():
        if excess:
            unbalanced[row] = excess.normalize(), unbalanced[row][1] if row in unbalanced else now
            is_due |= now + wait <= now
        elif unbalanced.pop(row, None):
            is_due |= names[row] in told
    if is_due or changes.excesses:
        state.imbalance_due = state.next_imbalance_due()
    if is_due:
        dues = {names[row]: since + wait for row, (_, since) in unbalanced.items()}
        late = [name for name, due in dues.items() if due <= now or name in told]  # A longer wait clears none.
        emitter.reconcile_subjects(
            "imbalance", late, lambda name: {"instrument": name, "quantity": _excess(state, name)}
        )


def _excess(state: State, name: str) -> float:
    row, contract = state.market.instruments.numbers.get(name), state.market.contracts.get(name)
    return 0.0 if row is None else float(state.ledger.excess(row)) / (contract.units_per_share if contract else 1)
