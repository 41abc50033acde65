"""What does one member owe, and why?"""

from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.frame import framed, variable
from grafana.panels import AMOUNT, SHARE, Panel, lines, number
from grafana.queries import MEMBER, figure, series


def member() -> Dashboard:
    members = variable("member", series("member_margin_a"))
    return framed("member", "One member's margin, collateral and part in the crowd.", [*_now(), *_history()], [members])


def _own(name: str) -> str:
    return figure(f"member_{name}", MEMBER)


def _now() -> list[Panel]:
    return [
        number("Open call", "The amount last called; 0 with no call.", _own("call_amount"), AMOUNT, colours={1: "red"}),
        number(
            "Shortfall",
            "Requirement plus unrealised loss less collateral. Negative is collateral to spare.",
            _own("shortfall"),
            AMOUNT,
            colours={1: "orange"},
        ),
        number("Requirement", "The margin that the member must hold.", _own("requirement"), AMOUNT),
        number("Collateral", "What the member holds.", _own("collateral"), AMOUNT),
        number("Margin(A)", "The member's part of the book's Margin(A).", _own("margin_a"), AMOUNT),
        number(
            "Share of the book",
            "The member's Margin(A) over the book's.",
            f"{_own('margin_a')} / ({figure('margin_a')} > 0)",
            SHARE,
        ),
    ]


def _history() -> list[Panel]:
    return [
        lines(
            "Requirement and collateral",
            "Unrealised losses count too, so a member can be short with collateral above its requirement.",
            {"Requirement": _own("requirement"), "Collateral": _own("collateral")},
            AMOUNT,
        ),
        lines(
            "Shortfall and calls",
            "A call opens once the shortfall passes the engine's threshold, and is met when none is left.",
            {"Shortfall": _own("shortfall"), "Called": _own("call_amount")},
            AMOUNT,
        ),
        lines(
            "Own risk and crowding",
            "The two parts of the member's Margin(A). They are refreshed every few seconds, so they can trail it.",
            {"Margin(A)": _own("margin_a"), "Own risk": _own("own_risk"), "Crowding": _own("crowding")},
            AMOUNT,
        ),
        lines("Sigma", "Standard deviation of the member's profit and loss.", {"Sigma": _own("sigma")}, AMOUNT),
    ]
