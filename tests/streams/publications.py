"""Publications with known figures, for the tests of what shows them."""

import datetime as dt
from collections import Counter

from riskcore.outputs import Call, Figures, Margin, Outcome, Risk
from riskcore.settings import Settings
from streams.sinks.monitor import Monitor, Publication, Status

HOSTILE_NAME = '<script>"=1+1'
TIME = dt.datetime(2010, 5, 6, 14, 45, tzinfo=dt.UTC)


def publication(crowdix=0.65, outcome=None, events=None):
    def margin(member, margin_a, collateral):
        return Margin(
            seq=9,
            time=TIME,
            member=member,
            sigma=margin_a / 2,
            margin_a=margin_a,
            requirement=6 * margin_a,
            requirement_before_rule=6 * margin_a,
            unrealised_loss=0.0,
            collateral=collateral,
            shortfall=6 * margin_a - collateral,
        )

    risk = Risk(
        seq=9,
        time=TIME,
        trades=7,
        crowdix=crowdix,
        mean_exposure=600.0,
        std_exposure=200.0,
        margin_a=2_000.0,
        crowding="warning",
    )
    figures = Figures(
        risk=risk,
        margins=[margin("small", 500.0, 4_000.0), margin(HOSTILE_NAME, 1_500.0, 5_000.0)],
        calls=[
            Call(
                member=HOSTILE_NAME,
                amount=3_500.0,
                opened=TIME - dt.timedelta(minutes=45),
                overdue=True,
                due=TIME - dt.timedelta(minutes=15),
                outstanding=1_250.5,
                cause="prices",
            )
        ],
    )
    return Publication(
        figures=figures,
        outcome=outcome or Outcome(),
        settings=Settings(crowdix_warning=0.6),
        events=Counter({"trade": 7} if events is None else events),
    )


def active_monitor(**figures):
    monitor = Monitor("main")
    monitor.enter(Status.ACTIVE)
    monitor.renew_lease(600)
    monitor.record(publication(**figures))
    return monitor
