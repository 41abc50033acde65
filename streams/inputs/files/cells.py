"""The rows of text cells into which every file format is read."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

Row = tuple[int, list[str]]
"""A row's line number in its file, and its cells. A row always has at least one cell."""
Block = tuple[Sequence[int], list[list[str]]]
"""Several rows together: their line numbers, and the cells of each."""
BLOCK_ROWS = 1_000


class StoredNumber(str):
    """A cell that its format stores as a number, so its point is a decimal point in any country."""

    __slots__ = ()


def rows_in(blocks: Iterable[Block]) -> Iterator[Row]:
    return chain.from_iterable(zip(*block, strict=True) for block in blocks)
