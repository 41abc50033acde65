"""The handlers, one function for each type of event.

A handler either raises `Refusal` before it has changed anything, or changes the state and notes that in the change set.
It calls neither the kernel nor the alert rules, which therefore see only whole events.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from riskcore import events
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers import (
    calls,
    close_correction,
    collateral,
    control,
    corporate_actions,
    day,
    debts,
    periodic,
    prices,
    stress,
    terms,
    trades,
)
from riskcore.kernel.arrays import COLLATERAL, OTHERS_TRADES, PRICES, SETTINGS


class Handler(NamedTuple):
    """How the engine treats one type of event."""

    handle: Callable[[HandlerContext, Any], None]
    cause: int
    """What a change in a shortfall is put down to. For a member who has traded, OTHERS_TRADES becomes OWN_TRADES."""
    is_market_event: bool = False
    """Whether the event can be handled without a look at the open calls, so that the kernel may lag behind."""


# The kernel turns OTHERS_TRADES into OWN_TRADES for the members who are party to the trade.
HANDLERS: dict[type, Handler] = {
    events.Trade: Handler(trades.on_trade, OTHERS_TRADES, is_market_event=True),
    events.Position: Handler(trades.on_position, OTHERS_TRADES, is_market_event=True),
    events.Cancel: Handler(trades.on_correction, OTHERS_TRADES, is_market_event=True),
    events.Amend: Handler(trades.on_correction, OTHERS_TRADES, is_market_event=True),
    events.Price: Handler(prices.on_price, PRICES, is_market_event=True),
    events.Prices: Handler(prices.on_prices, PRICES, is_market_event=True),
    events.Fx: Handler(prices.on_fx, PRICES, is_market_event=True),
    events.Clock: Handler(periodic.on_clock, PRICES, is_market_event=True),
    events.Instrument: Handler(terms.on_instrument, SETTINGS, is_market_event=True),
    events.Split: Handler(corporate_actions.on_split, PRICES),
    events.Dividend: Handler(corporate_actions.on_dividend, PRICES),
    events.Close: Handler(day.on_close, PRICES),
    events.CloseCorrection: Handler(close_correction.on_close_correction, PRICES),
    events.Collateral: Handler(collateral.on_collateral, COLLATERAL),
    events.Payment: Handler(debts.on_payment, COLLATERAL),
    events.Haircut: Handler(collateral.on_haircut, COLLATERAL),
    events.CallAction: Handler(calls.on_call_action, PRICES),
    events.Member: Handler(control.on_member, SETTINGS),
    events.Factor: Handler(control.on_factor, SETTINGS),
    events.StressScenario: Handler(stress.on_scenario, SETTINGS),
    events.StressModel: Handler(stress.on_model, SETTINGS),
    events.MarketFactors: Handler(stress.on_factors, PRICES),
    events.StressPeriod: Handler(stress.on_period, SETTINGS),
    events.SettingsChange: Handler(control.on_settings, SETTINGS),
    events.Unreadable: Handler(control.on_unreadable, PRICES, is_market_event=True),
}
