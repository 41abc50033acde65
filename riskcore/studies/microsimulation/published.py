"""The papers' own figures, to print beside ours. Only the crises' dates are an input to the studies."""

import datetime as dt

from riskcore.studies.microsimulation.history import Crisis

GINI = {
    "take_all": {1: 0.3307, 2: 0.3516, 3: 0.1115, 4: 0.7014, 5: 0.7587},
    "take_nothing": {1: 0.4068, 2: 0.4445, 3: 0.2001, 4: 0.345, 5: 0.6193},
}
"""The Gini coefficient of each model, by regime (2016 paper, Table 1)."""

_MODEL_5 = ("intercept", "abs_log_return", "vix", "libor", "funding_spread", "bid_ask_spread")
COEFFICIENTS = {
    (3, "take_all"): {"intercept": -2.2231, "log_return": -19.7276},
    (3, "take_nothing"): {"intercept": -2.6662, "log_return": -29.0251},
    (4, "take_all"): {"intercept": -3.5582, "abs_log_return": 110.2238},
    (4, "take_nothing"): {"intercept": -3.2385, "abs_log_return": 54.5649},
    (5, "take_all"): dict(zip(_MODEL_5, (-5.9058, 98.9096, 0.0563, -81.6802, 189.9943, 0.1604), strict=True)),
    (5, "take_nothing"): dict(zip(_MODEL_5, (-5.7781, 18.9817, 0.0686, -30.8658, 159.6321, 0.0847), strict=True)),
}
"""The coefficients by model and regime (2016 paper, appendix).

Model 5 under take all is the paper's eq. 11. Models 1 and 2 are left out, as their indices are in other units than
ours.
"""

_FULL = "full_smoothing"
_NONE = "no_smoothing"
_IMMEDIATE = "immediate_transition"
_SMOOTH = "smooth_transition"

CORRELATIONS = {
    (_FULL, _NONE): -0.47,
    (_FULL, _IMMEDIATE): -0.42,
    (_FULL, _SMOOTH): -0.55,
    (_NONE, _IMMEDIATE): 0.96,
    (_NONE, _SMOOTH): 0.95,
    (_IMMEDIATE, _SMOOTH): 0.93,
}
"""The correlations between the strategies' margins (2017 paper, Table 2)."""

LOSSES = {
    _FULL: (0.05, 1.50, 6.13),
    _NONE: (0.03, 1.14, 4.81),
    _IMMEDIATE: (0.03, 1.14, 5.01),
    _SMOOTH: (0.03, 0.84, 4.88),
}
"""The average, and the 99th and 99.9th percentiles, of each strategy's losses (2017 paper, Table 3)."""
MARGINS = {
    _FULL: (25.21, 44.44, 47.66),
    _NONE: (25.09, 43.44, 43.92),
    _IMMEDIATE: (27.86, 49.76, 50.31),
    _SMOOTH: (25.05, 40.17, 40.41),
}
"""The average, and the 99th and 99.9th percentiles, of each strategy's margins (2017 paper, Table 3)."""

CRISIS_COSTS = {
    Crisis(name, dt.date(*first), dt.date(*last)): dict(zip((_FULL, _NONE, _IMMEDIATE, _SMOOTH), costs, strict=True))
    for name, first, last, costs in (
        ("Lehman fall", (2008, 9, 1), (2008, 12, 31), (65.0, 26.4, 32.5, 25.1)),
        ("Flash crash", (2010, 5, 1), (2010, 5, 31), (1.5, 2.2, 2.0, 0.9)),
        ("European sovereign crisis", (2011, 8, 1), (2011, 8, 31), (1.8, 4.5, 4.9, 3.7)),
        ("Russian crash", (2014, 12, 1), (2014, 12, 31), (0.0, 2.0, 1.5, 2.3)),
        ("Chinese crash", (2015, 8, 1), (2015, 8, 31), (8.0, 14.1, 13.3, 14.9)),
    )
}
"""What each crisis cost the clearing house under each strategy (2017 paper, Table 4)."""

DOMINANCE = {
    (_NONE, _FULL): 1,
    (_IMMEDIATE, _FULL): 1,
    (_SMOOTH, _FULL): 1,
    (_NONE, _IMMEDIATE): 2,
    (_SMOOTH, _IMMEDIATE): 2,
}
"""The order at which the first strategy dominates the second (2017 paper, Results 2 and 3)."""
