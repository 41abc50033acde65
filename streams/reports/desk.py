"""Open calls and what-ifs as tables on a terminal."""

from collections.abc import Iterator, Sequence

from riskcore.analysis import ScenarioResult
from riskcore.analysis.scenario import Shift
from riskcore.outputs import Call, Risk
from riskcore.settings import Settings
from streams.inputs.files.schema.columns import list_first
from streams.reports.page import index, money
from streams.reports.terminal import after_event, local, show, text_table


def print_calls(calls: Sequence[Call], risk: Risk, timezone: str) -> None:
    header = ("Member", "Outstanding", "Called", "Due", "", "Cause", "Acknowledged by", "Call")
    rows = [
        (
            call.member,
            f"{call.outstanding:,.2f}",
            f"{call.amount:,.2f}",
            local(call.due, timezone),
            "OVERDUE" * call.overdue,
            (call.cause or "").replace("_", " "),
            call.acknowledged_by or "",
            call.id,
        )
        for call in calls
    ]
    show([after_event(risk.seq, risk.time, timezone), f"Open calls: {len(calls):,}"], [text_table(header, rows)])


def print_what_if(answer: ScenarioResult, top: int, timezone: str, first: str | None) -> None:
    """Prints what a scenario would change, for the `top` members whose shortfall moves most, with `first` on top."""
    members = sorted(answer.members, key=lambda each: (each.member != first, -abs(each.shortfall.change or 0.0)))
    title = f"Member ({top} of {len(members):,})" if len(members) > top else "Member"
    figures = [(each.member, *_cells(each.requirement), *_cells(each.shortfall)) for each in members[:top]]
    calls = [
        (str(each.member), f"would be {each.state}", money(each.amount or 0.0))
        for each in answer.alerts
        if each.kind == "margin_call"
    ]
    tables = [
        text_table((title, "Requirement", "would be", "Shortfall", "would be"), figures),
        text_table(("Call of", "", "Amount"), calls),
    ]
    show([*_heading(answer, timezone), *([] if calls else ["No call would open, rise or be met"])], tables)


def _heading(answer: ScenarioResult, timezone: str) -> Iterator[str]:
    """Yields the lines above a what-if's tables: the changed settings, the book's figures, and any warnings."""
    yield after_event(answer.seq, answer.time, timezone)
    for alert in answer.alerts:
        if alert.changes and alert.previous:
            for name, value in alert.changes.items():
                meaning = Settings.__annotations__[name].__metadata__[0].description
                yield f"{name} from {alert.previous[name]!r} to {value!r}. {meaning}"
    yield f"CrowdIx from {index(answer.crowdix.before)} to {index(answer.crowdix.after)}"
    yield "Margin(A) from {} to {}".format(*_cells(answer.margin_a))
    if new := [*answer.new_instruments, *(f"{member}'s account {name}" for member, name in answer.new_accounts)]:
        yield f"Not in the book, so check the spelling: {list_first(new)}"
    if answer.missing_prices:
        yield f"INCOMPLETE: the figures lack {list_first(answer.missing_prices)}"


def _cells(shift: Shift) -> tuple[str, str]:
    return money(shift.before or 0.0), money(shift.after or 0.0)
