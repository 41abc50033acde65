"""The kernel's arrays as messages."""

from msgspec.structs import replace

from riskcore import model
from riskcore.engine.margin_table import MarginTable
from riskcore.kernel import RunningSums, defined
from riskcore.model.one_period import optimal_margin, unpaid_probability
from riskcore.outputs import Advice, Backtest, Call, Figures, Risk
from riskcore.state import State
from riskcore.state.calendar import moment
from riskcore.state.changes import ChangeSet


def read(state: State, sums: RunningSums, close: ChangeSet | None = None) -> Figures:
    scalars, told = sums.scalars, state.alert_state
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
        backtest=_backtest(state),
        model_version=model.VERSION,
    )
    margin_table = MarginTable.of(state, sums, range(len(state.members.listed)), state.incomplete())
    margins = margin_table.margins(risk.seq, risk.time)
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
    return Figures(risk=risk, margins=margins, calls=read_calls(state, sums, margin_table))


def _backtest(state: State) -> Backtest | None:
    if not (counts := state.backtest.counts[-state.settings.backtest_days :]):
        return None
    tested, breaches = sum(each.tested for each in counts), sum(each.breaches for each in counts)
    raised = state.alert_state.raised.get("backtest", ())
    return Backtest(
        days=len(counts),
        account_days=tested,
        breaches=breaches,
        coverage=1 - breaches / tested,
        light="red" if "red" in raised else "amber" if raised else "green",
        last_date=counts[-1].date,
        last_breaches=counts[-1].breaches,
    )


def read_calls(state: State, sums: RunningSums, margin_table: MarginTable) -> list[Call]:
    """Those of the sheet's members, oldest first."""
    if not state.alert_state.calls:
        return []
    rows = margin_table.figures("shortfall", "sigma", "collateral", "unrealised_loss", "owed").T.tolist()
    by_name, illiquidity, calls = (
        dict(zip(margin_table.members, rows, strict=True)),
        sums.settings.funding_illiquidity,
        [],
    )
    for name, open_call in state.alert_state.calls.items():
        if name in by_name:
            shortfall, sigma, collateral, lost, owed = by_name[name]
            call = open_call.shown(name, shortfall)
            calls.append(_advised(call, sigma, collateral - lost - owed, illiquidity) if illiquidity else call)
    return calls


def _advised(call: Call, sigma: float, balance: float, illiquidity: float) -> Call:
    # With no risk left there is only the loss to collect, and asking more than 1 / lambda collects less.
    optimal = optimal_margin(balance, illiquidity, sigma) if sigma else min(0, balance + 1 / illiquidity)
    advice = Advice(
        unpaid_probability=unpaid_probability(call.outstanding, illiquidity), optimal_amount=max(optimal - balance, 0.0)
    )
    return replace(call, advice=advice)
