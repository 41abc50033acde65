"""The format of snapshots: turns a journal reader into records, and records back into readers.

A snapshot is one line of JSON, the `_Label`, followed by the engine's own snapshot. That is compressed with zlib and
cut into chunks that each fit a Kafka record. Every chunk carries the checksum of them all, which also identifies the
snapshot that it belongs to.
"""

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
_CHUNK_BYTES = (MAX_MESSAGE_BYTES - 10_000) * 3 // 4
"""The most data in one chunk. It must still fit a record as Base64, which is how an upgrade marker holds it."""
_STEP_BYTES = 2**22
"""How much is compressed at a time, between two reports of progress."""


class Lineage(NamedTuple):
    """The journal and the upgrade marker that a book's state descends from.

    Only a snapshot with the same lineage as the published figures leads to them.
    """

    journal_id: str
    upgrade_marker: int | None = None
    """The journal offset of the marker's first record. It is None in a marker's own snapshot, and in version 1."""


class _Label(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The first line of a snapshot: its lineage, and how far its reader had got."""

    journal_id: str
    upgrade_marker: int | None = msgspec.field(name="stamp")
    progress: Progress


class _SnapshotChunk(msgspec.Struct, frozen=True):
    """One record of a snapshot, as MessagePack."""

    snapshot_version: int
    sha256: bytes
    """The checksum of the data of all the snapshot's chunks, in order."""
    index: int
    data: memoryview


def capture(reader: JournalReader, lineage: Lineage) -> list[bytes]:
    """Returns the reader's state as uncompressed pieces, which later events do not change.

    This is quick, because the engine waits for it. `to_records` does the slow part, and may run on another thread.
    """
    label = _Label(lineage.journal_id, lineage.upgrade_marker, reader.progress)
    return [msgspec.json.encode(label), b"\n", *reader.engine.snapshot_pieces()]


def to_records(captured: list[bytes], on_progress: Callable[[], None] = lambda: None) -> list[bytes]:
    """Compresses what `capture` has returned, and encodes it as records.

    It empties `captured` as it goes, and replaces each chunk by its record in place. A snapshot can be gigabytes, and
    there may be no room for it twice.
    """
    records = list(_compress(captured, on_progress))
    checksum = _checksum(records)
    for index, data in enumerate(records):
        record = msgspec.msgpack.encode(_SnapshotChunk(VERSION, checksum, index, memoryview(data)))
        records[index] = bytes(memoryview(record))  # A copy, since the encoder's bytes hold 50% of spare capacity.
    return records


def from_records(records: Iterable[tuple[int, bytes | None]], lineage: Lineage) -> Iterator[tuple[int, JournalReader]]:
    """Yields the offset of the first record and the reader of each good snapshot of this lineage, newest first.

    `records` are pairs of an offset and a value. A snapshot that is damaged, or that this release cannot read, is
    passed over with a warning.
    """
    first_offsets: dict[bytes, int] = {}
    chunks_by_checksum: dict[bytes, dict[int, _SnapshotChunk]] = {}
    for offset, record in records:
        try:
            chunk = msgspec.msgpack.decode(record or b"", type=_SnapshotChunk)
        except (ValueError, RecursionError):
            continue  # The snapshot that misses it fails its checksum.
        first_offsets.setdefault(chunk.sha256, offset)
        chunks_by_checksum.setdefault(chunk.sha256, {})[chunk.index] = chunk

    for checksum, offset in reversed(first_offsets.items()):
        try:
            reader = _load(chunks_by_checksum.pop(checksum), lineage)
        except ValueError as error:
            logger.warning("passing over the snapshot at offset %d: %s", offset, error)
        else:
            if reader:
                yield offset, reader


def _compress(pieces: list[bytes], on_progress: Callable[[], None]) -> Iterator[bytes]:
    """Yields the data of each chunk, and removes each piece from `pieces` as it is used."""
    compressor = zlib.compressobj(level=1)
    pending = bytearray()
    pieces.reverse()
    while pieces:
        piece = pieces.pop()
        for start in range(0, len(piece), _STEP_BYTES):
            pending += compressor.compress(piece[start : start + _STEP_BYTES])
            while len(pending) >= _CHUNK_BYTES:
                yield bytes(pending[:_CHUNK_BYTES])
                del pending[:_CHUNK_BYTES]
            on_progress()
    pending += compressor.flush()
    for start in range(0, len(pending), _CHUNK_BYTES):
        yield bytes(pending[start : start + _CHUNK_BYTES])


def _checksum(chunk_data: Iterable[bytes | memoryview]) -> bytes:
    sha256 = hashlib.sha256()
    for data in chunk_data:
        sha256.update(data)
    return sha256.digest()


def _load(chunks_by_index: dict[int, _SnapshotChunk], lineage: Lineage) -> JournalReader | None:
    """Returns the reader that one snapshot holds. Raises ValueError if it cannot be read, or is of another journal.

    Returns None if it descends from another upgrade marker. It is then from before an upgrade, which is no fault.
    """
    chunks = [chunks_by_index[index] for index in sorted(chunks_by_index)]
    version = chunks[0].snapshot_version
    if not 1 <= version <= VERSION:
        raise ValueError(f"it has format version {version}, and this release reads 1 to {VERSION}")
    if _checksum(chunk.data for chunk in chunks) != chunks[0].sha256:
        raise ValueError("it is incomplete or damaged")

    decompressor = zlib.decompressobj()
    data = bytearray()
    for chunk in chunks:
        data += decompressor.decompress(chunk.data)

    label_end = data.index(b"\n")
    label = _parse_label(data[:label_end], version)
    if label.journal_id != lineage.journal_id:
        raise ValueError("it is of another journal")
    if label.upgrade_marker != lineage.upgrade_marker:
        return None
    return JournalReader(Engine.restore(memoryview(data)[label_end + 1 :]), label.progress)


def _parse_label(line: bytearray, version: int) -> _Label:
    fields = msgspec.json.decode(line, type=dict)
    if version == 1:
        fields["stamp"] = None  # This version had no upgrade markers.
    return msgspec.convert(fields, _Label)
