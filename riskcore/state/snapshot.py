"""The engine's memory as bytes: a MessagePack array of a head, and then the blocks that it refers to by number.

A block is a page of the register, or the little-endian numbers of an array. A large array with many zeros has two:
its other numbers, and a bit for each of its places that says whether one of those goes there. An empty one needs none.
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
_TYPES = {"float64": np.dtype("<f8"), "int64": np.dtype("<i8")}
_ARRAY, _BYTES, _HEADER = 0xDD, 0xC6, struct.Struct(">BI")
_LARGE = 2**16
_NESTED = (msgspec.Struct, dict, list)


class _SnapshotVersion(msgspec.Struct):
    version: int


class _Head(_SnapshotVersion, forbid_unknown_fields=True):
    state: msgspec.Raw
    kernel_layout: str
    kernel: msgspec.Raw
    """All of it follows from the state, but only to within rounding. It is kept so that a restore changes no bit."""
    model: int = 1
    """Format version 1 had no other, and does not say so."""


def encode(state: State, arrays: Arrays) -> list[bytes]:
    """In pieces, so that the pages, which are most of it, need not be copied."""
    blocks: list[bytes] = []

    def pack(value: Page | np.ndarray) -> object:
        if isinstance(value, Page):
            blocks.append(value.data)
            return len(blocks)
        first = len(blocks) + 1
        blocks.extend(_blocks(value))
        return value.dtype.name, value.shape, *range(first, len(blocks) + 1)

    kernel = arrays._asdict() | {name: getattr(arrays, name).view(np.int64) for name in RECORDS}
    packed_state, packed_kernel = (msgspec.Raw(msgspec.msgpack.encode(each, enc_hook=pack)) for each in (state, kernel))
    pieces = [_HEADER.pack(_ARRAY, 1 + len(blocks))]
    pieces.append(msgspec.msgpack.encode(_Head(VERSION, packed_state, LAYOUT, packed_kernel, model.VERSION)))
    for block in blocks:
        pieces += (_HEADER.pack(_BYTES, len(block)), block)
    return pieces


def decode(data: bytes | memoryview) -> tuple[State, Arrays | None]:
    """The arrays are None if they are of another kernel or another model. Raises ValueError unless all else fits.

    They may be views of `data`, since the kernel copies them anyway.
    """
    items = msgspec.msgpack.decode(data, type=list[msgspec.Raw]) or [msgspec.Raw()]

    def view(_: type, packed: Any) -> np.ndarray:
        name, shape, *numbers = packed
        return _array(name, shape, *(msgspec.msgpack.decode(items[each], type=memoryview) for each in numbers))

    def unpack(kind: type, packed: Any) -> Page | np.ndarray:
        if kind is Page:
            return Page(msgspec.msgpack.decode(items[packed], type=bytes))
        array = view(kind, packed)
        return array.astype(array.dtype.name, copy=not array.flags.owndata)

    def keep(array: np.ndarray) -> list[object]:
        items.append(msgspec.Raw(msgspec.msgpack.encode(array.astype(_TYPES[array.dtype.name]).tobytes())))
        return [array.dtype.name, list(array.shape), len(items) - 1]

    if (version := msgspec.msgpack.decode(items[0], type=_SnapshotVersion).version) not in (*STEPS, VERSION):
        raise ValueError(f"the snapshot has format version {version}, and this release reads 1 to {VERSION}")
    head = msgspec.msgpack.decode(items[0], type=_Head)
    try:
        stored = msgspec.msgpack.decode(head.state)
        for old in range(version, VERSION):
            STEPS[old](stored, Blocks(partial(view, np.ndarray), keep))
        state = msgspec.msgpack.decode(msgspec.msgpack.encode(stored), type=State, dec_hook=unpack)
        _check_fields(state, stored, "$")
        state.upgrading |= head.model != model.VERSION
        if (head.kernel_layout, head.model) != (LAYOUT, model.VERSION):
            return state, None
        kernel = msgspec.msgpack.decode(head.kernel, type=dict[str, np.ndarray], dec_hook=view)
        records: dict[str, Any] = {name: kernel[name].view(each) for name, each in RECORDS.items()}
        return state, Arrays(**kernel)._replace(**records)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"the snapshot does not fit its format version {version}: {error!r}") from None


def _blocks(array: np.ndarray) -> list[bytes]:
    array = array.astype(_TYPES[array.dtype.name], copy=False)
    if array.size >= _LARGE:
        filled = array.view(np.int64) != 0  # By its bits, so that -0.0 stays what it is.
        if np.count_nonzero(filled) < 0.75 * array.size:
            return [array[filled].tobytes(), np.packbits(filled).tobytes()]
    return [array.tobytes()]


def _array(
    name: str, shape: list[int], block: memoryview | bytes = b"", places: memoryview | None = None
) -> np.ndarray:
    numbers = np.frombuffer(block, _TYPES[name])
    if places is None:
        return numbers.reshape(shape)
    array, filled = np.zeros(shape, name), np.unpackbits(np.frombuffer(places, np.uint8)).view(bool)
    if np.count_nonzero(filled[: array.size]) != len(numbers):
        raise ValueError(f"the snapshot has an array of shape {shape} whose numbers do not match their places")
    array.reshape(-1)[filled[: array.size]] = numbers
    return array


def _check_fields(value: object, stored: Any, path: str) -> None:
    """Decoding drops a field that it does not know, and gives a missing one its default. Either would lose state."""
    if isinstance(value, msgspec.Struct) and isinstance(stored, dict):
        attributes = dict(zip(value.__struct_encode_fields__, value.__struct_fields__, strict=True))
        fields, config = set(attributes), value.__struct_config__
        for name in sorted(stored.keys() - fields - {config.tag_field}):
            raise ValueError(f"the snapshot has an unknown field {path}.{name}")
        for name in () if config.omit_defaults else sorted(fields - stored.keys()):  # An event is stored as it is sent.
            raise ValueError(f"the snapshot lacks the field {path}.{name}")
        for name in fields & stored.keys():
            _check_fields(getattr(value, attributes[name]), stored[name], f"{path}.{name}")
    elif isinstance(value, msgspec.Struct):
        if len(stored) != len(fields := set(value.__struct_fields__)):
            raise ValueError(f"the snapshot has {len(stored)} fields at {path}, and should have {len(fields)}")
    elif isinstance(value, dict | list):
        pairs = (value.values(), stored.values()) if isinstance(value, dict) else (value, stored)
        for each, as_stored in zip(*pairs, strict=True):
            if isinstance(each, _NESTED):
                _check_fields(each, as_stored, f"{path}[...]")
