"""The alert rules, one a module. Each has a `review`, which tells what is new since the alerts last spoke.

`crowding` and `margin_call` watch the kernel's figures. They set wires where they would next act, and are asked only
after an event that trips one. The others watch the state, and are asked after every event that could concern them.
"""

from riskcore.alerts import (
    absolute_changes,
    backtest,
    clock_ahead,
    close_corrected,
    close_missing,
    default_fund,
    imbalance,
    margin_method,
    price_jump,
    price_missing,
    price_refused,
    price_stale,
    settings_changed,
    stress,
    unmatched_correction,
)

ON_THE_STATE = (
    settings_changed,
    clock_ahead,
    close_corrected,
    price_refused,
    price_jump,
    absolute_changes,
    price_stale,
    unmatched_correction,
    price_missing,
    stress,
    margin_method,
    default_fund,
    backtest,
    close_missing,
    imbalance,
)
_SELDOM = (
    settings_changed,
    close_corrected,
    price_refused,
    absolute_changes,
    unmatched_correction,
    stress,
    margin_method,
    default_fund,
    backtest,
)
AFTER_ANY_EVENT = tuple(rule for rule in ON_THE_STATE if rule not in _SELDOM)
"""The others have nothing to say unless `everything` or the `policy` was touched, or there was a `refit`."""
