"""A rate, a price or a haircut that is wanted. What needs it counts as nothing meanwhile."""

from bisect import bisect_left

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    """Only an event that may fill or open a gap for everyone costs a look at the whole book."""
    if changes.everything or changes.gaps:
        state.missing = _wanted(state)
    elif (state.market.contracts or state.pledges.pledgers) and _follow(state, changes):
        state.missing = {lacking: members for lacking, members in sorted(state.missing.items()) if members}
    else:
        return
    emitter.reconcile_subjects("price_missing", state.missing, lambda name: {"missing": name})


def _wanted(state: State) -> dict[str, list[int]]:
    market, wanted = state.market, dict[str, set[int]]()
    for name, contract in market.contracts.items():
        if (lacking := market.lacks(contract)) and name in market.instruments.numbers:
            for account in state.ledger.net.holdings(market.instruments.numbers[name]):
                wanted.setdefault(lacking, set()).add(state.owner(account))
    for member in {member for members in state.pledges.pledgers.values() for member in members}:
        for lacking in state.pledges.value(member, market)[1]:
            wanted.setdefault(lacking, set()).add(member)
    return {lacking: sorted(members) for lacking, members in sorted(wanted.items())}


def _follow(state: State, changes: ChangeSet) -> bool:
    """Enters what the touched holdings and pledges want now. Says whether a gap may have opened or gone."""
    market, names, is_news = state.market, state.market.instruments.listed, False
    for row, account, _, _ in changes.holdings:
        if (contract := market.contracts.get(names[row])) and (lacking := market.lacks(contract)):
            is_news |= _enter(state, lacking, state.owner(account), any(state.ledger.net.holding(row, account)))
    if changes.pledges or changes.new_instruments:
        pledges, new = state.pledges, (names[row] for row in changes.new_instruments)
        for member, asset in (*changes.pledges, *pledges.of_assets(new)):
            wanted = pledges.worth(member, asset, market)[1]
            for lacking in (f"price:{asset}", f"haircut:{asset}") if wanted or state.missing else ():
                is_news |= _enter(state, lacking, member, lacking == wanted)
    return is_news


def _enter(state: State, lacking: str, member: int, is_wanted: bool) -> bool:
    """Takes the word of one holding or pledge. Says whether the member was the first to want this, or the last."""
    members = state.missing.get(lacking, [])
    at = bisect_left(members, member)
    if is_wanted == (members[at : at + 1] == [member]):
        return False
    if is_wanted:
        members.insert(at, member)
        state.missing[lacking] = members
        return len(members) == 1
    if not _wants(state, lacking, member):
        del members[at]
    return not members


def _wants(state: State, lacking: str, member: int) -> bool:
    """For any of its holdings or pledges."""
    market, rows, asset = state.market, state.market.instruments.numbers, lacking.partition(":")[2]
    if asset in state.pledges.balances[member] and state.pledges.worth(member, asset, market)[1] == lacking:
        return True
    name = state.members.listed[member]
    accounts = [account for account, (owner, _) in enumerate(state.accounts.listed) if owner == name]
    return any(
        any(state.ledger.net.holding(rows[instrument], account))
        for instrument, contract in market.contracts.items()
        if instrument in rows and market.lacks(contract) == lacking
        for account in accounts
    )
