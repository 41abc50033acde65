"""A price that moved by more than `price_band` at once. It is applied all the same, because crashes are real."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for name, before, price in changes.moves:
        contract = state.market.contracts.get(name)
        level = max(before, contract.fixed_scale) if contract else before
        is_option = contract and contract.terms.kind == "option"  # Options jump all day.
        if abs(price - before) > state.settings.price_band * level and not is_option:
            emitter.emit("price_jump", "raised", name, instrument=name, price=price, previous_price=before)
