"""Reports a rate, a price or a haircut that is missing. Meanwhile, whatever needs it counts as nothing.

Each of those is called a gap here, and has a name such as "rate:SEK". This rule keeps `State.missing`, which lists for
each gap the members who need it filled.
"""

from bisect import bisect_left

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import PriceMissingAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    """Updates the gaps. It searches the whole book only after an event that may open or fill one for everyone."""
    if changes.everything or changes.gaps:
        state.missing = all_gaps(state)
    elif (state.market.contracts or state.pledges.pledgers) and _follow_changes(state, changes):
        state.missing = {gap: members for gap, members in sorted(state.missing.items()) if members}
    else:
        return
    for gap, transition in emitter.reconcile(PriceMissingAlert, state.missing):
        emitter.emit(PriceMissingAlert(state=transition, missing=gap), gap)


def all_gaps(state: State) -> dict[str, list[int]]:
    """Returns every gap in the book, with the members who need it filled. Both are sorted."""
    market = state.market
    wanted: dict[str, set[int]] = {}
    for name, contract in market.contracts.items():
        gap = market.lacks(contract)
        if gap and name in market.instruments.numbers:
            for account in state.ledger.net.holdings(market.instruments.numbers[name]):
                wanted.setdefault(gap, set()).add(state.owner(account))
    pledgers = {member for members in state.pledges.pledgers.values() for member in members}
    for member in pledgers:
        _, gaps = state.pledges.value(member, market)
        for gap in gaps:
            wanted.setdefault(gap, set()).add(member)
    return {gap: sorted(members) for gap, members in sorted(wanted.items())}


def _follow_changes(state: State, changes: ChangeSet) -> bool:
    """Updates the gaps of the holdings and pledges that have changed. Returns whether a gap may have come or gone."""
    market = state.market
    names = market.instruments.listed
    has_changed = False
    for holding in changes.holdings:
        contract = market.contracts.get(names[holding.row])
        gap = market.lacks(contract) if contract else None
        if gap:
            is_held = any(state.ledger.net.holding(holding.row, holding.account))
            has_changed |= _note_need(state, gap, state.owner(holding.account), is_held)

    if changes.pledges or changes.new_instruments:
        newly_priced = state.pledges.of_assets(names[row] for row in changes.new_instruments)
        for member, asset in (*changes.pledges, *newly_priced):
            _, pledge_gap = state.pledges.worth(member, asset, market)
            if pledge_gap or state.missing:
                for gap in (f"price:{asset}", f"haircut:{asset}"):
                    has_changed |= _note_need(state, gap, member, gap == pledge_gap)
    return has_changed


def _note_need(state: State, gap: str, member: int, is_needed: bool) -> bool:
    """Records whether one of a member's holdings or pledges needs a gap filled.

    Returns whether the member is the first to need that, or was the last.
    """
    members = state.missing.get(gap, [])
    index = bisect_left(members, member)
    is_listed = members[index : index + 1] == [member]
    if is_needed == is_listed:
        return False
    if is_needed:
        members.insert(index, member)
        state.missing[gap] = members
        return len(members) == 1
    if not _still_needs(state, gap, member):
        del members[index]
    return not members


def _still_needs(state: State, gap: str, member: int) -> bool:
    """Returns whether any of a member's holdings or pledges needs this gap filled."""
    market = state.market
    asset = gap.partition(":")[2]
    if asset in state.pledges.balances[member] and state.pledges.worth(member, asset, market)[1] == gap:
        return True
    name = state.members.listed[member]
    accounts = [account for account, (owner, _) in enumerate(state.accounts.listed) if owner == name]
    rows = market.instruments.numbers
    return any(
        any(state.ledger.net.holding(rows[instrument], account))
        for instrument, contract in market.contracts.items()
        if instrument in rows and market.lacks(contract) == gap
        for account in accounts
    )
