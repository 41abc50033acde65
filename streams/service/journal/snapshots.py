"""A journal reader as checksummed chunks, and back."""

import hashlib
import logging
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import msgspec

from riskcore import Engine
from streams.service.journal.reader import JournalReader, Progress
from streams.service.kafka.topics import MAX_MESSAGE_BYTES

logger = logging.getLogger(__name__)

VERSION = 2
_CHUNK_BYTES = (MAX_MESSAGE_BYTES - 10_000) * 3 // 4  # In a stamp a chunk is Base64.
_STEP_BYTES = 2**22


class Lineage(NamedTuple):
    """Only a snapshot of the published figures' own lineage leads to them."""

    journal_id: str
    upgrade_marker: int | None = None
    """The first record of the stamp that it descends from. A stamp's own snapshot has none, nor has version 1."""


class _Label(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    journal_id: str
    upgrade_marker: int | None = msgspec.field(name="stamp")
    progress: Progress


class _SnapshotChunk(msgspec.Struct, frozen=True):
    """One record, as MessagePack. Joined and unpacked by zlib, the data are a line of `_Label`, and the engine."""

    snapshot_version: int
    sha256: bytes
    index: int
    data: memoryview


def capture(reader: JournalReader, lineage: Lineage) -> list[bytes]:
    """Quick, since the engine waits for it. The rest of the work can be done on another thread."""
    return [msgspec.json.encode(_Label(*lineage, reader.progress)), b"\n", *reader.engine.snapshot_pieces()]


def to_records(captured: list[bytes], on_progress: Callable[[], None] = lambda: None) -> list[bytes]:
    """Empties `captured` as it goes. A snapshot can be gigabytes, and there may be no room for it twice."""
    checksum, records = hashlib.sha256(), list(_compressed(captured, on_progress))
    for data in records:
        checksum.update(data)
    for index, data in enumerate(records):
        record = msgspec.msgpack.encode(_SnapshotChunk(VERSION, checksum.digest(), index, memoryview(data)))
        records[index] = bytes(memoryview(record))  # The encoder's own bytes keep half as much again to spare.
    return records


def _compressed(pieces: list[bytes], on_progress: Callable[[], None]) -> Iterator[bytes]:
    """The data of each chunk."""
    packer, data = zlib.compressobj(level=1), bytearray()
    pieces.reverse()
    while pieces:
        piece = pieces.pop()
        for start in range(0, len(piece), _STEP_BYTES):
            data += packer.compress(piece[start : start + _STEP_BYTES])
            while len(data) >= _CHUNK_BYTES:
                yield bytes(data[:_CHUNK_BYTES])
                del data[:_CHUNK_BYTES]
            on_progress()
    data += packer.flush()
    yield from (bytes(data[start : start + _CHUNK_BYTES]) for start in range(0, len(data), _CHUNK_BYTES))


def from_records(records: Iterable[tuple[int, bytes | None]], lineage: Lineage) -> Iterator[tuple[int, JournalReader]]:
    """The good snapshots of this lineage, newest first, each with the offset of its first record."""
    offsets: dict[bytes, int] = {}
    chunks: dict[bytes, dict[int, _SnapshotChunk]] = {}
    for offset, record in records:
        try:
            chunk = msgspec.msgpack.decode(record or b"", type=_SnapshotChunk)
        except (ValueError, RecursionError):
            continue  # The snapshot that misses it fails its checksum.
        offsets.setdefault(chunk.sha256, offset)
        chunks.setdefault(chunk.sha256, {})[chunk.index] = chunk

    for digest, offset in reversed(offsets.items()):
        try:
            reader = _opened([chunk for _, chunk in sorted(chunks.pop(digest).items())], lineage)
        except ValueError as error:
            logger.warning("passing over the snapshot at offset %d: %s", offset, error)
        else:
            if reader:
                yield offset, reader


def _opened(chunks: list[_SnapshotChunk], lineage: Lineage) -> JournalReader | None:
    if not 1 <= (version := chunks[0].snapshot_version) <= VERSION:
        raise ValueError(f"it has format version {version}, and this release reads 1 to {VERSION}")
    checksum, unpacker, data = hashlib.sha256(), zlib.decompressobj(), bytearray()
    for chunk in chunks:
        checksum.update(chunk.data)
    if checksum.digest() != chunks[0].sha256:
        raise ValueError("it is incomplete or damaged")
    for chunk in chunks:
        data += unpacker.decompress(chunk.data)
    line_end = data.index(b"\n")
    fields = msgspec.json.decode(data[:line_end], type=dict)
    label = msgspec.convert(fields | {"stamp": None} if version == 1 else fields, _Label)
    if label.journal_id != lineage.journal_id:
        raise ValueError("it is of another journal")
    if label.upgrade_marker != lineage.upgrade_marker:
        return None  # It is from before an upgrade, which is no fault.
    return JournalReader(Engine.restore(memoryview(data)[line_end + 1 :]), label.progress)
