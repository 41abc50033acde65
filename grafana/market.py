"""The market dashboard: whether the market is crowded, by whom and in what, and who owes money."""

from grafana_foundation_sdk.builders.dashboard import DashboardLink
from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.frame import framed
from grafana.panels import AMOUNT, NUMBER, SHARE, Panel, bars, dashed, lines, number
from grafana.queries import figure, largest, series

_TO_MEMBER = DashboardLink("Open this member").url(
    "/d/crowdix-member?var-book=${book}&var-member=${__field.labels.member:percentencode}&${__url_time_range}"
)


def market() -> Dashboard:
    return framed(
        "market",
        "How crowded the book is, by whom and in what.",
        [*_now(), *_who(), *_history(), *_debts(), *_why(), *_backtest()],
    )


def _now() -> list[Panel]:
    return [
        number(
            "Crowding",
            "The worst level of the engine's crowding alert after any event of the last minute.",
            f"sum({figure('crowding_peak', by='level')})",
            NUMBER,
            words={0: ("Normal", "green"), 1: ("Warning", "orange"), 2: ("Critical", "red")},
        ),
        number(
            "CrowdIx",
            "std(A) as a share of what it would be if all members crowded on one risk factor.",
            figure("index"),
            NUMBER,
        ).decimals(3),
        number(
            "Peak CrowdIx", "The highest after any event of the last minute.", figure("index_peak"), NUMBER
        ).decimals(3),
        number("Margin(A)", "E(A) + alpha std(A), in the book's currency.", figure("margin_a"), AMOUNT),
        number("Open calls", "Unmet margin calls, overdue too.", figure("calls_open"), NUMBER, colours={1: "orange"}),
        number("Overdue calls", "Calls past their deadline.", figure("calls_overdue"), NUMBER, colours={1: "red"}),
    ]


def _who() -> list[Panel]:
    calls = figure("member_call_outstanding", by="member")
    # An empty panel means no figures, so having no call needs a bar of its own.
    no_call = f'label_replace(max({calls}), "member", "No open call", "", "")'
    return [
        bars(
            "Top members",
            "The ten largest shares of Margin(A). Click one to open it.",
            largest(figure("member_margin_a", by="member")),
            "member",
            AMOUNT,
        )
        .min(0)
        .data_links([_TO_MEMBER]),
        bars(
            "Top instruments",
            "The instruments that contribute most to Margin(A).",
            largest(figure("instrument_margin_a", by="instrument")),
            "instrument",
            AMOUNT,
        ).min(0),
        bars(
            "Who owes",
            "The ten largest open calls, by what is outstanding. Click one to open the member.",
            largest(f"{calls} > 0 or on () {no_call}"),
            "member",
            AMOUNT,
        )
        .min(0)
        .data_links([_TO_MEMBER]),
    ]


def _history() -> list[Panel]:
    return [
        lines(
            "CrowdIx and its thresholds",
            "The peak keeps a spike in view, however far you zoom out. The thresholds are the engine's settings.",
            {
                "CrowdIx": figure("index"),
                "Peak": f"max(max_over_time({series('index_peak')}[$__rate_interval]))",
                "{{level}}": figure("index_threshold", by="level"),
            },
            NUMBER,
        )
        .axis_soft_max(1)
        .override_by_name("warning", dashed("orange"))
        .override_by_name("critical", dashed("red")),
        lines(
            "Aggregate exposure",
            "A is the sum of the members' losses. Crowding leaves its mean alone and raises its standard deviation.",
            {"Margin(A)": figure("margin_a"), "E(A)": figure("exposure_mean"), "std(A)": figure("exposure_std")},
            AMOUNT,
        ),
    ]


def _debts() -> list[Panel]:
    outstanding, owed = (figure(f"member_{name}", by="member") for name in ("call_outstanding", "owed"))
    total, count = (f"sum(rate({series(f'call_time_to_pay_seconds_{part}')}[1h]))" for part in ("sum", "count"))
    return [
        lines(
            "Outstanding and owed",
            "What members must pay now on open calls, and their unpaid losses from past closes. The two can overlap.",
            {"Outstanding": f"sum({outstanding})", "Owed": f"sum(clamp_min({owed}, 0))"},
            AMOUNT,
        ),
        lines(
            "Time to pay",
            "From a call's opening until it was paid, by the market's clock: the mean of those paid in the last hour.",
            {"Mean": f"{total} / ({count} > 0)"},
            "s",
        ),
    ]


def _backtest() -> list[Panel]:
    amber, red = (figure("backtest_light", f'light="{light}"') for light in ("amber", "red"))
    return [
        number(
            "Backtest",
            "Whether losses have passed the requirement of the close before more often than chance explains.",
            f"{amber} + 2 * {red}",
            NUMBER,
            width=8,
            words={0: ("Green", "green"), 1: ("Amber", "orange"), 2: ("Red", "red")},
        ),
        number("Days tested", "With few days, green says little.", figure("backtest_closes"), NUMBER, width=8),
        number(
            "Breaches on the last day",
            "Accounts that lost more than was required.",
            figure("backtest_last_breaches"),
            NUMBER,
            width=8,
            colours={1: "orange"},
        ),
        lines(
            "Rolling coverage",
            "The share of account-days on which the requirement covered the loss, over the backtest's days.",
            {"Coverage": figure("backtest_coverage_ratio"), "Target": figure("backtest_target_ratio")},
            SHARE,
            width=24,
        )
        .axis_soft_min(0.97)
        .override_by_name("Target", dashed("orange")),
    ]


def _why() -> list[Panel]:
    elasticity = "Percent change in Margin(A) for one percent more volatility in"
    return [
        bars(
            "Margin(A) since the last close",
            "The change by cause. The causes add up to the whole.",
            f"sort_desc({figure('margin_a_change', by='cause')})",
            "cause",
            AMOUNT,
        ),
        bars(
            "Elasticity to instruments",
            f"{elasticity} the instrument.",
            largest(figure("instrument_elasticity", by="instrument")),
            "instrument",
            NUMBER,
        ).decimals(3),
        bars(
            "Elasticity to factors",
            f"{elasticity} the market, or in a factor of your own.",
            largest(figure("factor_elasticity", by="factor")),
            "factor",
            NUMBER,
        ).decimals(3),
    ]
