"""The engine's memory as bytes: MessagePack of plain values, with arrays as little-endian numbers."""

from typing import Any

import msgspec
import numpy as np

from riskcore.kernel.arrays import LAYOUT, SCALARS, Arrays
from riskcore.state import State

VERSION = 1
_TYPES = {"float64": np.dtype("<f8"), "int64": np.dtype("<i8")}


class _Snapshot(msgspec.Struct):
    version: int
    state: msgspec.Raw
    kernel_layout: str
    kernel: dict[str, np.ndarray]
    """All of it follows from the state, but only to within rounding. It is kept so that a restore changes no bit."""


def encode(state: State, arrays: Arrays) -> bytes:
    kernel = arrays._asdict() | {"scalars": arrays.scalars.view(np.int64)}
    packed = msgspec.Raw(msgspec.msgpack.encode(state, enc_hook=_pack))
    return msgspec.msgpack.encode(_Snapshot(VERSION, packed, LAYOUT, kernel), enc_hook=_pack)


def decode(data: bytes) -> tuple[State, Arrays | None]:
    """The arrays are None if they were stored by a release whose kernel differs."""
    snapshot = msgspec.msgpack.decode(data, type=_Snapshot, dec_hook=_unpack)
    if snapshot.version != VERSION:
        raise ValueError(f"the snapshot has format version {snapshot.version}, and this release reads {VERSION}")
    state = msgspec.msgpack.decode(snapshot.state, type=State, dec_hook=_unpack)
    if snapshot.kernel_layout != LAYOUT:
        return state, None
    return state, Arrays(**snapshot.kernel)._replace(scalars=snapshot.kernel["scalars"].view(SCALARS))


def _pack(array: np.ndarray) -> tuple[str, tuple[int, ...], bytes]:
    return array.dtype.name, array.shape, array.astype(_TYPES[array.dtype.name], copy=False).tobytes()


def _unpack(_: type, packed: Any) -> np.ndarray:
    name, shape, data = packed
    return np.frombuffer(data, _TYPES[name]).reshape(shape).astype(name)
