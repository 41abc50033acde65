"""Millions of small records, packed into pages and found by a hash of their key.

As objects in a dict they would take twice the memory, and a snapshot would have to walk them all. A full page never
changes, so a snapshot takes it as it is.

The index is a hash table with chaining, in three flat arrays. The low bits of a record's hash choose its chain.
`heads` has the number of each chain's newest record, `older` has for each record the next in its chain, and `hashes`
has each record's full hash. The number -1 ends a chain.
"""

from array import array
from collections.abc import Iterator, Sequence
from itertools import accumulate

import msgspec
import numpy as np
from numpy.typing import NDArray

from riskcore.kernel.compiling import compiled

PAGE_RECORDS = 4096
Hashes = NDArray[np.int64]
_Links = NDArray[np.int32]

_PAGE_HEADER = b"\xdc" + PAGE_RECORDS.to_bytes(2)
"""The MessagePack header of an array of `PAGE_RECORDS` items."""
_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class Page:
    """A MessagePack array of `PAGE_RECORDS` records. It has a type of its own so that a snapshot can store it apart."""

    def __init__(self, data: bytes) -> None:
        self.data = data


class PackedLog(msgspec.Struct, dict=True):
    """An append-only list of MessagePack records, numbered from 0.

    The hashes are not stored. After a restore, the owner must pass those of all records to `index`.
    """

    pages: list[Page] = []
    """The full pages, oldest first."""
    tail: list[bytes] = []
    """The newest records, which do not fill a page yet."""

    def __post_init__(self) -> None:
        self._offsets = [_offsets(_split(page.data)) for page in self.pages]
        self._hashes = array("q")
        self._older = array("i")
        self._heads = array("i", [-1])  # Its length is always a power of two.

    def __getitem__(self, number: int) -> bytes:
        page, position = divmod(number, PAGE_RECORDS)
        if page == len(self.pages):
            return self.tail[position]
        offsets = self._offsets[page]
        return self.pages[page].data[offsets[position] : offsets[position + 1]]

    def append(self, key_hash: int, record: bytes) -> None:
        number = len(self._hashes)
        chain = key_hash & (len(self._heads) - 1)
        self._hashes.append(key_hash)
        self._older.append(self._heads[chain])
        self._heads[chain] = number
        self.tail.append(record)
        if len(self.tail) == PAGE_RECORDS:
            self._pack_full_pages()
        if number >= len(self._heads):
            self._link_from(number + 1)  # There are more records than chains, so this grows the table.

    def extend(self, hashes: Hashes, records: Sequence[bytes]) -> None:
        self.index(hashes)
        self.tail += records
        self._pack_full_pages()

    def index(self, hashes: Hashes) -> None:
        """Adds to the index the hashes of the next records that it does not have yet."""
        start = len(self._hashes)
        self._hashes.frombytes(hashes.tobytes())
        self._older.frombytes(bytes(self._older.itemsize * len(hashes)))
        self._link_from(start)

    def matches(self, key_hash: int) -> Iterator[bytes]:
        """Yields the records with this hash, newest first. Rarely one has another key, so the caller must compare."""
        number = self._heads[key_hash & (len(self._heads) - 1)]
        while number >= 0:
            if self._hashes[number] == key_hash:
                yield self[number]
            number = self._older[number]

    def may_have(self, hashes: Hashes) -> NDArray[np.bool_]:
        """Says for each of these hashes whether some record has it."""
        found = np.zeros(len(hashes), bool)
        _find(hashes, found, *self._index_views())
        return found

    def _pack_full_pages(self) -> None:
        """Moves records from the tail into pages, for as long as they fill one."""
        while len(self.tail) >= PAGE_RECORDS:
            records = self.tail[:PAGE_RECORDS]
            self.tail = self.tail[PAGE_RECORDS:]
            self.pages.append(Page(b"".join([_PAGE_HEADER, *records])))
            self._offsets.append(_offsets(records))

    def _link_from(self, start: int) -> None:
        """Puts the records from `start` on into their chains. If chains are too few, it builds a larger table anew."""
        if len(self._hashes) > len(self._heads):
            self._heads = array("i", [-1]) * (2 << len(self._hashes).bit_length())
            start = 0
        _link(start, *self._index_views())

    def _index_views(self) -> tuple[Hashes, _Links, _Links]:
        return np.asarray(self._hashes), np.asarray(self._older), np.asarray(self._heads)


def _offsets(records: Sequence[bytes | msgspec.Raw]) -> Sequence[int]:
    """Returns the byte at which each record of a page begins, and after those the page's length."""
    return array("I", accumulate(map(len, records), initial=len(_PAGE_HEADER)))


@compiled
def _link(start: int, hashes: Hashes, older: _Links, heads: _Links) -> None:
    """Puts each record from `start` on at the head of its chain."""
    for number in range(start, len(hashes)):
        chain = hashes[number] & (len(heads) - 1)
        older[number] = heads[chain]
        heads[chain] = number


@compiled
def _find(wanted: Hashes, found: NDArray[np.bool_], hashes: Hashes, older: _Links, heads: _Links) -> None:
    """Sets the flag in `found` for each of the `wanted` hashes that some record has."""
    for index in range(len(wanted)):
        number = heads[wanted[index] & (len(heads) - 1)]
        while number >= 0 and not found[index]:
            found[index] = hashes[number] == wanted[index]
            number = older[number]
