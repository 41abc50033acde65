"""From format version 5 to 6. The ledger's millionths gain a third column, for the remainder of a cost.

It starts at 0. Version 5 kept costs that have a remainder as Decimals beside the grid, and they stay there.
"""

from typing import Any

import numpy as np

from riskcore.state.migrations.blocks import Blocks


def step(state: dict[str, Any], blocks: Blocks) -> None:
    def widened(reference: Any) -> Any:
        millionths = blocks.read(reference)
        other_axes = [(0, 0)] * (millionths.ndim - 1)
        return blocks.write(np.pad(millionths, [*other_axes, (0, 1)]))

    for positions in (state["ledger"]["net"], *state["ledger"]["parts"].values()):
        cells = positions["cells"]
        positions["grid"] = widened(positions["grid"])
        cells["ticks"] = widened(cells["ticks"])
        cells["recent"] = {key: [*millionths, 0] for key, millionths in cells["recent"].items()}
