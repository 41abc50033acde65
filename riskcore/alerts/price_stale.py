"""Reports an instrument whose price events have stopped while its trades have moved away from the last one.

The alert clears with the next price event, or at the close.
"""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import PriceStaleAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not (changes.contested or changes.everything):
        return
    names = state.market.instruments.listed
    raised = state.alert_state.raised.get(PriceStaleAlert.kind, [])
    rows = changes.contested
    if changes.everything:
        rows = tuple(row for of_day in state.market.marks.overruled.values() for row in of_day)
    is_stale = {names[row]: _is_stale(state, row, names[row] in raised) for row in rows}

    # An instrument that was not looked at keeps its alert, unless the whole book was searched.
    kept = [name for name in raised if is_stale.get(name, not changes.everything)]
    new = [name for name in is_stale if is_stale[name] and name not in raised]
    if not new and len(kept) == len(raised):
        return
    for name, transition in emitter.reconcile(PriceStaleAlert, kept + new):
        if transition == "raised":
            emitter.emit(_raised_alert(state, name), name)
        else:
            emitter.emit(PriceStaleAlert(state="cleared", instrument=name), name)


def _raised_alert(state: State, name: str) -> PriceStaleAlert:
    marks = state.market.marks
    row = state.market.instruments.numbers[name]
    mark = marks.current[row]
    quote = marks.overruled[mark.day][row].mark
    return PriceStaleAlert(state="raised", instrument=name, price=mark.price, previous_price=quote.price)


def _is_stale(state: State, row: int, was_stale: bool) -> bool:
    """Returns whether trades have taken the mark over a day's volatility away from a price event that has lapsed.

    An instrument that was stale stays so if its trades come back to that price.
    """
    marks = state.market.marks
    mark = marks.current[row]
    if mark.quoted:
        return False
    contract = state.market.contract_at(row)
    if contract and contract.terms.kind == "option":  # An option moves by far more than its future.
        return False
    quote = marks.overruled.get(mark.day, {}).get(row)
    if not quote:
        return was_stale
    if mark.time < quote.mark.time + state.settings.price_precedence_seconds:
        return False
    lowest, highest = state.within_a_day(row, quote.mark.price)
    return was_stale or not lowest <= mark.price <= highest
