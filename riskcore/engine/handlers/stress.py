"""The handlers of the default fund's stress scenarios, of the stress model and its factors, and of stress periods."""

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.control import define
from riskcore.engine.handlers.periodic import refit_soon, rescore
from riskcore.events import MarketFactors, StressModel, StressPeriod, StressScenario
from riskcore.outputs import Refusal, RejectReason

MAX_SCENARIOS = 1_000
MAX_MARKET_FACTORS = 1_000


def on_scenario(context: HandlerContext, event: StressScenario) -> None:
    define(context.state.stresses, event.name, event.shocks, MAX_SCENARIOS, "stress scenarios")
    refit_soon(context)


def on_model(context: HandlerContext, event: StressModel) -> None:
    context.state.stress.model = event.unsigned() if event.coefficients else None
    rescore(context)


def on_factors(context: HandlerContext, event: MarketFactors) -> None:
    """Takes new values of the market factors, except any that are older than the book's, and scores them."""
    factors = context.state.stress.factors
    time, _ = context.clock.locate(event.time)
    if len(factors.keys() | event.values.keys()) > MAX_MARKET_FACTORS:
        raise Refusal(RejectReason.BOOK_FULL, f"the book is at its limit of {MAX_MARKET_FACTORS} market factors")
    context.state.calendar.move_on(time)
    if context.clock.ahead:
        # The event's time was not believed. A factor ages from its time, and after a silence the guess is an old one.
        time = context.state.calendar.now
    for name, value in event.values.items():
        if name not in factors or factors[name][0] <= time:
            factors[name] = (time, float(value))
    rescore(context)


def on_period(context: HandlerContext, event: StressPeriod) -> None:
    stress = context.state.stress
    if event.active == stress.declared:
        raise Refusal(RejectReason.DUPLICATE, f"a stress period is {'on' if event.active else 'not on'} already")
    stress.declared = event.active
    context.changes.policy = True
