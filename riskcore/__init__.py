"""Crowded risk and margin, as a deterministic state machine. It opens no file or socket and reads no clock.

The public names are these, and those in `riskcore.events` and `riskcore.outputs`.
"""

from riskcore.engine import Engine
from riskcore.methods.comargin import comargin
from riskcore.methods.var import var_margin
from riskcore.one_period import Optimum, optimal_margin, optimum
from riskcore.settings import Settings
from riskcore.twin import Crowding, crowding

__all__ = [
    "Crowding",
    "Engine",
    "Optimum",
    "Settings",
    "comargin",
    "crowding",
    "optimal_margin",
    "optimum",
    "var_margin",
]
