"""An explanation as tables on a terminal."""

from collections.abc import Iterable, Sequence

from rich.table import Table

from riskcore.analysis import BookExplanation
from riskcore.analysis.reverse_stress import MAX_SIGMAS, ReverseStress
from riskcore.analysis.sensitivity import Sensitivity
from streams.inputs.files.schema.columns import list_first
from streams.reports.page import index, money, percent
from streams.reports.terminal import after_event, show, text_table

_SENSITIVITY = ("Volatility", "Per point", "Elasticity")


def print_explanation(explanation: BookExplanation, top: int, timezone: str) -> None:
    show(_heading(explanation, timezone), _tables(explanation, top))


def _heading(explanation: BookExplanation, timezone: str) -> Iterable[str]:
    yield after_event(explanation.seq, explanation.time, timezone)
    if explanation.subset:
        yield f"For {list_first(explanation.subset, 12)} alone, against the benchmark of all being on one side"
    yield f"CrowdIx {index(explanation.crowdix)}, Margin(A) {money(explanation.margin_a)}"
    if explanation.missing_prices:
        yield f"INCOMPLETE: the figures lack {list_first(explanation.missing_prices)}"
    if crowd := [each.member for each in explanation.members if each.in_the_crowd]:
        yield f"In the crowd: {list_first(crowd, 12)}"
    if stress := explanation.reverse_stress:
        yield reverse_stress_sentence(stress)
    for factor in explanation.factors:
        if factor.unknown:
            yield f"Left out of factor {factor.name}, as the book does not have them: {list_first(factor.unknown)}"


def reverse_stress_sentence(stress: ReverseStress) -> str:
    fund = f"the default fund of {money(stress.default_fund)}"
    if stress.sigmas is None:
        return f"No move of prices within {MAX_SIGMAS:g} sigmas was found that would use up {fund}."
    if stress.sigmas == 0:
        return f"Losses beyond collateral would use up {fund} at today's prices."
    return f"The nearest move of prices that would use up {fund} is {stress.sigmas:.1f} sigmas away."


def _tables(explanation: BookExplanation, top: int) -> Iterable[Table]:
    def share(part: float) -> tuple[str, str]:
        return money(part), percent(part, explanation.margin_a)

    members = explanation.members
    instruments = explanation.instruments
    yield text_table(
        (_counted_heading("Member", top, members), "Margin(A)", "Share", "Own risk", "Crowding", "Mostly in"),
        [
            (
                each.member,
                *share(each.margin_a),
                money(each.own_risk),
                money(each.crowding),
                "".join(f"{one.instrument} {'long' if one.value > 0 else 'short'}" for one in each.positions[:1]),
            )
            for each in members[:top]
        ],
    )
    yield text_table(
        (_counted_heading("Instrument", top, instruments), "Margin(A)", "Share", *_SENSITIVITY),
        [(each.name, *share(each.margin_a), *_sensitivity(each)) for each in instruments[:top]],
    )
    yield text_table(("Factor", *_SENSITIVITY), [(each.name, *_sensitivity(each)) for each in explanation.factors])
    yield text_table(
        ("Group", "Members", "CrowdIx"),
        [(each.name, str(len(each.members)), index(each.crowdix)) for each in explanation.groups],
    )
    if change := explanation.change:
        rows = [(f"at the close of {change.since}", change.margin_a_then), *change.causes.items()]
        rows.append(("now", explanation.margin_a))
        yield text_table(("Why it changed", "Margin(A)"), [(name, money(amount)) for name, amount in rows])
    if stress := explanation.reverse_stress:
        yield text_table(
            (_counted_heading("In that move", top, stress.moves), "Mark", "Price", "Change", "Costs those who fail"),
            [
                (each.instrument, f"{each.mark:g}", f"{each.price:g}", f"{each.change:+.1%}", money(each.loss))
                for each in stress.moves[:top]
            ],
        )
        yield text_table(
            (_counted_heading("Who would fail", top, stress.failures), "Loss", "Collateral", "Beyond it"),
            [
                (each.member, *map(money, (each.loss, each.collateral, each.loss - each.collateral)))
                for each in stress.failures[:top]
            ],
        )


def _counted_heading(noun: str, top: int, everything: Sequence[object]) -> str:
    """Returns a column's heading, which says how many rows there are in all if only the `top` are shown."""
    return f"{noun} ({top} of {len(everything):,})" if len(everything) > top else noun


def _sensitivity(factor: Sensitivity) -> tuple[str, str, str]:
    """Returns the cells under the headings `_SENSITIVITY`."""
    per_point = "undefined" if factor.sensitivity is None else money(factor.sensitivity)
    return f"{factor.volatility:.2%}", per_point, index(factor.elasticity)
