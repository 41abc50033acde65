"""The README's examples, for tests to run."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def example(words):
    """The one block of shell commands that has these words."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (block,) = [block for block in blocks if words in block]
    return block
