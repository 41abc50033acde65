"""Writes the engine's memory as bytes, and reads it back from any format version.

A snapshot is one MessagePack array. Its first item is the head, which has the state and the kernel's arrays. The other
items are blocks of bytes, which the head refers to by their index in the array:

- A page of the trade store is one block. The head has that block's index in its place.
- A NumPy array is one block of little-endian numbers. The head has `[dtype, shape, index]` in its place.
- A large array with many zeros is two blocks: the numbers that are not zero, and a bit mask of where they go. The head
  has `[dtype, shape, index, index of the mask]`.
- An empty array needs no block, so a migration may write just `[dtype, shape]`.
"""

import struct
from functools import partial
from typing import Any

import msgspec
import numpy as np

from riskcore import model
from riskcore.kernel.arrays import LAYOUT, RECORDS, Arrays
from riskcore.state import State
from riskcore.state.migrations import STEPS
from riskcore.state.migrations.blocks import Blocks
from riskcore.state.packed import Page

VERSION = max(STEPS) + 1
"""The format version that this release writes."""

_STORED_DTYPES = {"float64": np.dtype("<f8"), "int64": np.dtype("<i8")}

# The outer array is framed by hand, so that no block is copied. A header is a MessagePack type and a 32-bit length.
_HEADER = struct.Struct(">BI")
_ARRAY_32 = 0xDD
_BIN_32 = 0xC6

# An array is stored with a mask if it has at least this many numbers, and under this share of them is not zero.
_MASKED_FROM_SIZE = 2**16
_MASKED_BELOW_SHARE = 0.75

_NESTED = (msgspec.Struct, dict, list)


class _SnapshotVersion(msgspec.Struct):
    """The one field that the head has in every format version, later ones too."""

    version: int


class _Head(_SnapshotVersion, forbid_unknown_fields=True):
    state: msgspec.Raw
    kernel_layout: str
    """Identifies the layout of the kernel's arrays. Arrays of another layout are computed again from the state."""
    kernel: msgspec.Raw
    """The kernel's arrays. They follow from the state only within rounding, and a restore must change no bit."""
    model: int = 1
    """The version of the model. Format version 1 lacks this field, and always had model 1."""


def encode(state: State, arrays: Arrays) -> list[bytes]:
    """Returns a snapshot in pieces, to be joined. That way the pages, which are most of it, need not be copied."""
    blocks: list[bytes] = []

    def add_block(block: bytes) -> int:
        blocks.append(block)
        return len(blocks)  # The head has index 0.

    def to_reference(value: Page | np.ndarray) -> object:
        if isinstance(value, Page):
            return add_block(value.data)
        indexes = [add_block(block) for block in _array_to_blocks(value)]
        return value.dtype.name, value.shape, *indexes

    # Arrays of records are stored as plain integers with the same bits.
    kernel = arrays._asdict() | {name: getattr(arrays, name).view(np.int64) for name in RECORDS}
    packed_state = msgspec.Raw(msgspec.msgpack.encode(state, enc_hook=to_reference))
    packed_kernel = msgspec.Raw(msgspec.msgpack.encode(kernel, enc_hook=to_reference))
    head = _Head(VERSION, packed_state, LAYOUT, packed_kernel, model.VERSION)

    pieces = [_HEADER.pack(_ARRAY_32, 1 + len(blocks)), msgspec.msgpack.encode(head)]
    for block in blocks:
        pieces += (_HEADER.pack(_BIN_32, len(block)), block)
    return pieces


def decode(data: bytes | memoryview) -> tuple[State, Arrays | None]:
    """Returns the state and the kernel's arrays of a snapshot. Raises ValueError if the bytes are no valid snapshot.

    The arrays are None if they are of another layout or another model. They may be views of `data`, since the kernel
    copies them anyway.
    """
    # An empty array gets an empty head, which fails to decode as any other bad head does.
    items = msgspec.msgpack.decode(data, type=list[msgspec.Raw]) or [msgspec.Raw()]
    version = msgspec.msgpack.decode(items[0], type=_SnapshotVersion).version
    if version not in (*STEPS, VERSION):
        raise ValueError(f"the snapshot has format version {version}, and this release reads 1 to {VERSION}")
    head = msgspec.msgpack.decode(items[0], type=_Head)
    try:
        return _decode_state(head, items), _decode_kernel(head, items)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"the snapshot does not fit its format version {version}: {error!r}") from None


def _decode_state(head: _Head, items: list[msgspec.Raw]) -> State:
    """Migrates the stored state to the current format version, and decodes it. A migration may add to `items`."""
    stored = msgspec.msgpack.decode(head.state)
    blocks = Blocks(read=partial(_read_array, items), write=partial(_write_array, items))
    for version in range(head.version, VERSION):
        STEPS[version](stored, blocks)

    def from_reference(kind: type, reference: Any) -> Page | np.ndarray:
        if kind is Page:
            return Page(msgspec.msgpack.decode(items[reference], type=bytes))
        array = _read_array(items, reference)
        # The state changes its arrays in place, so none may be a view of the snapshot.
        return array.astype(array.dtype.name, copy=not array.flags.owndata)

    state = msgspec.msgpack.decode(msgspec.msgpack.encode(stored), type=State, dec_hook=from_reference)
    _check_fields(state, stored, "$")
    state.upgrading |= head.model != model.VERSION
    return state


def _decode_kernel(head: _Head, items: list[msgspec.Raw]) -> Arrays | None:
    """Returns the kernel's arrays, or None if they are of another layout or another model."""
    if (head.kernel_layout, head.model) != (LAYOUT, model.VERSION):
        return None
    kernel = msgspec.msgpack.decode(
        head.kernel, type=dict[str, np.ndarray], dec_hook=lambda _, reference: _read_array(items, reference)
    )
    records: dict[str, Any] = {name: kernel[name].view(dtype) for name, dtype in RECORDS.items()}
    return Arrays(**kernel)._replace(**records)


def _read_array(items: list[msgspec.Raw], reference: Any) -> np.ndarray:
    """Returns the array that a reference in the head stands for. It may be a view of the snapshot."""
    dtype, shape, *indexes = reference
    blocks = [msgspec.msgpack.decode(items[index], type=memoryview) for index in indexes]
    return _array_from_blocks(dtype, shape, *blocks)


def _write_array(items: list[msgspec.Raw], array: np.ndarray) -> list[object]:
    """Appends an array that a migration has made to the snapshot's items, and returns the reference to it."""
    block = array.astype(_STORED_DTYPES[array.dtype.name]).tobytes()
    items.append(msgspec.Raw(msgspec.msgpack.encode(block)))
    return [array.dtype.name, list(array.shape), len(items) - 1]


def _array_to_blocks(array: np.ndarray) -> list[bytes]:
    """Returns one block of all the numbers, or a block of those that are not zero and a block of their mask."""
    array = array.astype(_STORED_DTYPES[array.dtype.name], copy=False)
    if array.size >= _MASKED_FROM_SIZE:
        is_filled = array.view(np.int64) != 0  # By its bits, so that -0.0 stays what it is.
        if np.count_nonzero(is_filled) < _MASKED_BELOW_SHARE * array.size:
            return [array[is_filled].tobytes(), np.packbits(is_filled).tobytes()]
    return [array.tobytes()]


def _array_from_blocks(
    dtype: str, shape: list[int], block: memoryview | bytes = b"", mask: memoryview | None = None
) -> np.ndarray:
    numbers = np.frombuffer(block, _STORED_DTYPES[dtype])
    if mask is None:
        return numbers.reshape(shape)
    array = np.zeros(shape, dtype)
    is_filled = np.unpackbits(np.frombuffer(mask, np.uint8)).view(bool)[: array.size]
    if np.count_nonzero(is_filled) != len(numbers):
        raise ValueError(f"the snapshot has an array of shape {shape} whose numbers do not match their places")
    array.reshape(-1)[is_filled] = numbers
    return array


def _check_fields(value: object, stored: Any, path: str) -> None:
    """Raises ValueError unless every struct in a decoded value had exactly its own fields in the `stored` form.

    Decoding drops a field that it does not know, and gives a missing one its default. Either would lose state.
    """
    if isinstance(value, msgspec.Struct) and isinstance(stored, dict):
        _check_named_fields(value, stored, path)
    elif isinstance(value, msgspec.Struct):  # It is stored as an array.
        count = len(value.__struct_fields__)
        if len(stored) != count:
            raise ValueError(f"the snapshot has {len(stored)} fields at {path}, and should have {count}")
    elif isinstance(value, dict | list):
        items, stored_items = (value.values(), stored.values()) if isinstance(value, dict) else (value, stored)
        for item, stored_item in zip(items, stored_items, strict=True):
            if isinstance(item, _NESTED):
                _check_fields(item, stored_item, f"{path}[...]")


def _check_named_fields(value: msgspec.Struct, stored: dict[str, Any], path: str) -> None:
    """Does `_check_fields` for a struct that is stored as a map."""
    attribute_of = dict(zip(value.__struct_encode_fields__, value.__struct_fields__, strict=True))
    fields = set(attribute_of)
    config = value.__struct_config__
    if unknown := stored.keys() - fields - {config.tag_field}:
        raise ValueError(f"the snapshot has an unknown field {path}.{min(unknown)}")
    missing = fields - stored.keys()
    if missing and not config.omit_defaults:  # An event is stored as it is sent, without its defaults.
        raise ValueError(f"the snapshot lacks the field {path}.{min(missing)}")
    for name in fields & stored.keys():
        _check_fields(getattr(value, attribute_of[name]), stored[name], f"{path}.{name}")
