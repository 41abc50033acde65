"""An instrument's price events have stopped, and its trades have moved on. It clears with the next, or at the close."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet

_KIND = "price_stale"


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not (changes.feeds or changes.everything):
        return
    market, raised = state.market, state.alert_state.raised.get(_KIND, [])
    numbers, names, rows = market.instruments.numbers, market.instruments.listed, changes.feeds
    if changes.everything:
        rows = tuple(row for of_day in market.marks.overruled.values() for row in of_day)
    stale = {names[row]: _is_stale(state, row, names[row] in raised) for row in rows}
    kept = [name for name in raised if stale.get(name, not changes.everything)]
    new = [name for name, holds in stale.items() if holds and name not in raised]

    def fields(name: str) -> dict[str, object]:
        if name in raised:
            return {"instrument": name}
        mark = market.marks.current[numbers[name]]
        quote = market.marks.overruled[mark.day][numbers[name]].mark
        return {"instrument": name, "price": mark.price, "previous_price": quote.price}

    if new or len(kept) < len(raised):
        emitter.reconcile_subjects(_KIND, kept + new, fields)


def _is_stale(state: State, row: int, was_stale: bool) -> bool:
    marks, contract = state.market.marks, state.market.contract_at(row)
    mark = marks.current[row]
    if mark.quoted or (contract and contract.terms.kind == "option"):  # An option moves by far more than its future.
        return False
    if not (quote := marks.overruled.get(mark.day, {}).get(row)):
        return was_stale
    if mark.time < quote.mark.time + state.settings.price_precedence_seconds:
        return False
    lowest, highest = state.within_a_day(row, quote.mark.price)
    return was_stale or not lowest <= mark.price <= highest
