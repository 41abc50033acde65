"""Reports a price that has moved by more than `price_band` at once. It is applied anyway, because crashes are real."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import PriceJumpAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for move in changes.moves:
        contract = state.market.contracts.get(move.name)
        if contract and contract.terms.kind == "option":  # Options jump all day.
            continue
        level = max(move.previous_price, contract.fixed_scale) if contract else move.previous_price
        if abs(move.price - move.previous_price) > state.settings.price_band * level:
            alert = PriceJumpAlert(
                state="raised", instrument=move.name, price=move.price, previous_price=move.previous_price
            )
            emitter.emit(alert, move.name)
