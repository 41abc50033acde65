"""The alert rules, one in each module. A rule's `review` emits whatever has changed since its last alerts.

`crowding` and `margin_call` follow the kernel's figures. They set thresholds in the kernel where they would next act,
and are reviewed only after an event that crosses one, or that is judged at once. `action` is reviewed by `margin_call`.
The other rules follow the state, and are reviewed after every event that could concern them.

`kinds` has a type for each kind of alert, and `emitter` turns those into published alerts.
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
"""The rules that follow the state, in the order in which they are reviewed, which is the order of their alerts."""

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
"""The rules that emit nothing unless the change set has `everything`, `policy` or a `refit`."""

AFTER_ANY_EVENT = tuple(rule for rule in ON_THE_STATE if rule not in _SELDOM)
"""The rules on the state that must be reviewed even after an ordinary trade or price."""
