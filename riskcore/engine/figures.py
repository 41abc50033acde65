"""Reads the published figures, the book's risk and each member's margin and call, from the kernel and the state."""

from collections.abc import Collection

from msgspec.structs import replace

from riskcore import model
from riskcore.engine.margin_table import MarginTable
from riskcore.kernel import RunningSums, crowdix_or_none
from riskcore.model.backtest import Light
from riskcore.model.one_period import optimal_margin, unpaid_probability
from riskcore.outputs import Advice, Backtest, Call, Figures, Margin, Risk
from riskcore.state import State
from riskcore.state.calendar import as_datetime
from riskcore.state.changes import CloseChanges


def read(state: State, sums: RunningSums, close: CloseChanges | None = None) -> Figures:
    """Returns the figures after the last event, with which the kernel must have caught up.

    For the figures of a close, `close` gives its date and what it has paid.
    """
    risk = _risk(state, sums, close)
    margin_table = MarginTable.of(state, sums, range(len(state.members.listed)), state.incomplete())
    margins = margin_table.margins(risk.seq, risk.time)
    if close:
        margins = [_with_payments(margin, member, close) for member, margin in enumerate(margins)]
    return Figures(risk=risk, margins=margins, calls=read_calls(state, sums, margin_table))


def read_calls(state: State, sums: RunningSums, margin_table: MarginTable) -> list[Call]:
    """Returns the open calls of the members in a margin table, oldest first."""
    if not state.alert_state.calls:
        return []
    figures = margin_table.figures("shortfall", "sigma", "collateral", "unrealised_loss", "owed")
    figures_by_member = dict(zip(margin_table.members, figures.T.tolist(), strict=True))
    illiquidity = sums.settings.funding_illiquidity
    calls = []
    for member, open_call in state.alert_state.calls.items():
        if member not in figures_by_member:
            continue
        shortfall, sigma, collateral, unrealised_loss, owed = figures_by_member[member]
        call = open_call.as_published(member, shortfall)
        if illiquidity:
            balance = collateral - unrealised_loss - owed
            call = replace(call, advice=_advice(call, sigma, balance, illiquidity))
        calls.append(call)
    return calls


def _risk(state: State, sums: RunningSums, close: CloseChanges | None) -> Risk:
    scalars = sums.scalars
    raised = state.alert_state.raised
    mean = float(scalars["mean_exposure"])
    std = float(scalars["std_exposure"])
    return Risk(
        seq=state.seq,
        time=as_datetime(state.calendar.now),
        trades=state.trades,
        crowdix=crowdix_or_none(scalars["crowdix"]),
        mean_exposure=mean,
        std_exposure=std,
        margin_a=mean + state.settings.alpha * std,
        crowding=state.alert_state.crowding,
        open_days=len(state.calendar.open_days),
        missing_closes=len(raised.get("close_missing", ())),
        unbalanced_instruments=len(raised.get("imbalance", ())),
        stale_prices=len(raised.get("price_stale", ())),
        missing_prices=tuple(state.missing),
        default_fund_used=state.policy.fund_used,
        stress_probability=state.stress.probability,
        stress_period=state.stress.releases_buffer,
        closed=close.date if close else None,
        balanced=not state.unbalanced,
        backtest=_backtest(state),
        model_version=model.VERSION,
    )


def _backtest(state: State) -> Backtest | None:
    """Sums up the last `backtest_days` tests. Returns None before the first."""
    counts = state.backtest.counts[-state.settings.backtest_days :]
    if not counts:
        return None
    tested = sum(count.tested for count in counts)
    breaches = sum(count.breaches for count in counts)
    return Backtest(
        days=len(counts),
        account_days=tested,
        breaches=breaches,
        coverage=1 - breaches / tested,
        light=_light(state.alert_state.raised.get("backtest", ())),
        last_date=counts[-1].date,
        last_breaches=counts[-1].breaches,
    )


def _light(raised: Collection[str]) -> Light:
    """Returns the backtest's traffic light, from the subjects of its open alerts."""
    if "red" in raised:
        return "red"
    return "amber" if raised else "green"


def _with_payments(margin: Margin, member: int, close: CloseChanges) -> Margin:
    """Returns a member's margin with the date of a close, what it paid the member, and what it presumed paid."""
    return replace(
        margin,
        closed=close.date,
        variation_margin=close.variation.get(member, 0.0),
        presumed_paid=close.presumed.get(member, 0.0),
    )


def _advice(call: Call, sigma: float, balance: float, illiquidity: float) -> Advice:
    """Returns how likely a call is to go unpaid, and the amount that would be best to ask, by the one-period model."""
    # With no risk left there is only the loss to collect, and asking more than 1 / illiquidity collects less.
    optimal = optimal_margin(balance, illiquidity, sigma) if sigma else min(0, balance + 1 / illiquidity)
    return Advice(
        unpaid_probability=unpaid_probability(call.outstanding, illiquidity),
        optimal_amount=max(optimal - balance, 0.0),
    )
