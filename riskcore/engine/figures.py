"""The kernel's arrays as messages."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from riskcore import model
from riskcore.kernel import RunningSums, defined
from riskcore.model.book import summed
from riskcore.model.one_period import optimal_margin, unpaid_probability
from riskcore.outputs import AccountMargin, Advice, Call, Figures, Margin, Parts, Risk
from riskcore.state import State
from riskcore.state.calendar import moment
from riskcore.state.touched import Touched

_OF_AN_ACCOUNT = ("sigma", "margin_a", "requirement", "requirement_before_rule", "unrealised_loss")


def read(state: State, sums: RunningSums, close: Touched | None = None) -> Figures:
    scalars, told = sums.scalars, state.told
    mean, std = float(scalars["mean_exposure"]), float(scalars["std_exposure"])
    risk = Risk(
        seq=state.seq,
        time=moment(state.calendar.now),
        trades=state.trades,
        crowdix=defined(scalars["crowdix"]),
        mean_exposure=mean,
        std_exposure=std,
        margin_a=mean + state.settings.alpha * std,
        crowding=told.crowding,
        open_days=len(state.calendar.open_days),
        missing_closes=len(told.raised.get("close_missing", ())),
        unbalanced_instruments=len(told.raised.get("imbalance", ())),
        stale_prices=len(told.raised.get("price_stale", ())),
        missing_prices=tuple(state.missing),
        default_fund_used=state.policy.fund_used,
        stress_probability=state.stress.probability,
        stress_period=state.stress.releases_buffer,
        closed=close.closed if close else None,
        balanced=not state.unbalanced,
        model_version=model.VERSION,
    )
    members = range(len(state.members.listed))
    margins = read_margins(state, sums, members, risk.seq, risk.time, state.incomplete())
    if close:
        margins = [
            replace(
                margin,
                closed=close.closed,
                variation_margin=close.variation.get(member, 0.0),
                presumed_paid=close.presumed.get(member, 0.0),
            )
            for member, margin in enumerate(margins)
        ]
    return Figures(risk=risk, margins=margins, calls=read_calls(state, sums, margins))


def read_calls(state: State, sums: RunningSums, margins: Sequence[Margin]) -> list[Call]:
    """Those of these members, oldest first."""
    by_name = {margin.member: margin for margin in margins}
    calls = [call.shown(name, by_name[name].shortfall) for name, call in state.told.calls.items() if name in by_name]
    if illiquidity := sums.settings.funding_illiquidity:
        return [_advised(call, by_name[call.member], illiquidity) for call in calls]
    return calls


def _advised(call: Call, margin: Margin, illiquidity: float) -> Call:
    balance = margin.collateral - margin.unrealised_loss - margin.owed
    # With no risk left there is only the loss to collect, and asking more than 1 / lambda collects less.
    optimal = optimal_margin(balance, illiquidity, margin.sigma) if margin.sigma else min(0, balance + 1 / illiquidity)
    advice = Advice(
        unpaid_probability=unpaid_probability(call.outstanding, illiquidity), optimal_amount=max(optimal - balance, 0.0)
    )
    return replace(call, advice=advice)


def read_margins(
    state: State, sums: RunningSums, members: Sequence[int], seq: int, time: dt.datetime | None, incomplete: set[int]
) -> list[Margin]:
    k, names = sums.arrays, state.members.listed
    loss = np.maximum(-k.profit, 0.0) + 0.0  # Adding zero turns -0.0 into 0.0.
    by_account = np.array([k.sigma, k.margin_a, k.requirement, k.raw, loss, *sums.parts()]).T
    by_member, accounts = by_account, defaultdict[str, list[AccountMargin]](list)
    if sums.scalars["has_client_accounts"]:
        by_member = summed(by_account.T, k.owner, len(k.owner)).T
        for account in np.flatnonzero(np.isin(k.owner[: sums.scalars["accounts"]], members)).tolist():
            (member, name), row = state.accounts.listed[account], by_account[account].tolist()
            figures = dict(zip(_OF_AN_ACCOUNT, row, strict=False))
            parts = Parts(*row[len(_OF_AN_ACCOUNT) :])
            accounts[member].append(AccountMargin(account=name, requirement_parts=parts, **figures))
    rows = np.column_stack([k.collateral, k.owed, k.shortfall, by_member])[list(members)].tolist()
    return [
        Margin(
            seq=seq,
            time=time,
            member=names[number],
            sigma=sigma,
            margin_a=margin_a,
            requirement=requirement,
            requirement_before_rule=raw,
            unrealised_loss=lost,
            owed=owed,
            collateral=collateral,
            shortfall=shortfall,
            complete=number not in incomplete,
            accounts=tuple(accounts[names[number]]) if len(accounts.get(names[number], ())) > 1 else (),
            requirement_parts=Parts(*parts),
        )
        for number, (collateral, owed, shortfall, sigma, margin_a, requirement, raw, lost, *parts) in zip(
            members, rows, strict=True
        )
    ]
