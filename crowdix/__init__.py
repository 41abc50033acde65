"""Crowdix's public Python interface.

`crowdix.replay` runs a history of trades and returns the results as frames; it is written in `_replay`. `crowdix.app`
is the service as a Faust app. Neither holds any logic of its own: that is in `riskcore` and `streams`.
"""

from typing import TYPE_CHECKING

__all__ = ["Explanation", "Replay", "WhatIf", "replay"]

if TYPE_CHECKING:
    from crowdix._replay import Explanation, Replay, WhatIf, replay
else:

    def __getattr__(name: str) -> object:
        """Imports the replay at its first use, so that the service, which needs no Polars, does not load it."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from crowdix import _replay

        return getattr(_replay, name)

    def __dir__() -> list[str]:
        return __all__
