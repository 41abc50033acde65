"""The steps that bring a snapshot's state from each format version to the next.

A step changes the stored state in place. It works on plain dicts and lists under their stored names, and uses none of
the state's classes or constants: those will change again, and the step must not.
"""

from collections.abc import Callable
from typing import Any

from riskcore.state.migrations import from_1, from_2, from_3, from_4, from_5
from riskcore.state.migrations.blocks import Blocks

STEPS: dict[int, Callable[[dict[str, Any], Blocks], None]] = {
    1: from_1.step,
    2: from_2.step,
    3: from_3.step,
    4: from_4.step,
    5: from_5.step,
}
"""The steps, by the version that each reads. The current version is the one after the last."""
