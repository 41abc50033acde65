"""How a step reads and writes NumPy arrays. The stored state has only a reference to each, and not its numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Blocks(NamedTuple):
    """Access to the arrays of the snapshot that is being migrated. See `riskcore.state.snapshot` for the references."""

    read: Callable[[Any], np.ndarray]
    """Returns the array that a reference stands for. It may be read-only."""
    write: Callable[[np.ndarray], Any]
    """Stores an array, and returns the reference to put in the state."""
