"""Crowded risk and margin, as a deterministic state machine. It opens no file or socket and reads no clock.

docs/compatibility.md lists what is public: these names, and some in `riskcore.events` and `riskcore.outputs`.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Crowding",
    "Engine",
    "Optimum",
    "Settings",
    "comargin",
    "comargin_bounds",
    "crowding",
    "normal_comargin",
    "optimal_margin",
    "optimum",
    "var_margin",
]

# The module of each name, which is imported at the name's first use. Numba and SciPy take a second to load, and
# making events needs neither.
_MODULES = {
    "engine": ("Engine",),
    "model.methods.comargin": ("comargin", "comargin_bounds"),
    "model.methods.normal_comargin": ("normal_comargin",),
    "model.methods.var": ("var_margin",),
    "model.one_period": ("Optimum", "optimal_margin", "optimum"),
    "settings": ("Settings",),
    "model.reference": ("Crowding", "crowding"),
}

if TYPE_CHECKING:
    from riskcore.engine import Engine
    from riskcore.model.methods.comargin import comargin, comargin_bounds
    from riskcore.model.methods.normal_comargin import normal_comargin
    from riskcore.model.methods.var import var_margin
    from riskcore.model.one_period import Optimum, optimal_margin, optimum
    from riskcore.model.reference import Crowding, crowding
    from riskcore.settings import Settings
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        if name in ("events", "outputs"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "events", "outputs"]
