"""The member dashboard: what one member owes, and why."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.frame import framed, variable
from grafana.panels import AMOUNT, SHARE, Panel, lines, number
from grafana.queries import MEMBER, figure, series

_NO_CALL = 10**12
"""The seconds left that stand for "no open call". No real deadline is so far off."""


def member() -> Dashboard:
    members = variable("member", series("member_margin_a"))
    return framed("member", "One member's margin, collateral and part in the crowd.", [*_now(), *_history()], [members])


def _own(name: str) -> str:
    """Returns the query for one of the chosen member's gauges."""
    return figure(f"member_{name}", MEMBER)


def _now() -> list[Panel]:
    return [
        number(
            "Outstanding",
            "What the member must pay now on its open call; 0 with no call.",
            _own("call_outstanding"),
            AMOUNT,
            width=6,
            colours={0.01: "red"},
        ),
        number("Open call", "The amount last called; 0 with no call.", _own("call_amount"), AMOUNT, width=6),
        number(
            "Time left to pay",
            "Until the open call is due, by the market's clock. It is negative once the call is overdue.",
            # An empty panel means no figures, so having no call needs a value of its own.
            f"{_own('call_seconds_left')} or {_own('call_amount')} * 0 + {_NO_CALL}",
            "s",
            width=6,
            colours={-_NO_CALL: "red", 0: "orange"},
            words={_NO_CALL: ("No open call", "green")},
        ),
        number(
            "Owed",
            "Losses that have left the book at a close, and are not paid. Negative is paid ahead.",
            _own("owed"),
            AMOUNT,
            width=6,
            colours={0.01: "orange"},
        ),
        number(
            "Shortfall",
            "Requirement, unrealised loss and what is owed, less collateral. Negative is collateral to spare.",
            _own("shortfall"),
            AMOUNT,
            width=8,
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
            "A call opens once the shortfall passes the engine's threshold, and is met when nothing is outstanding.",
            {
                "Shortfall": _own("shortfall"),
                "Called": _own("call_amount"),
                "Outstanding": _own("call_outstanding"),
                "Owed": _own("owed"),
            },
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
