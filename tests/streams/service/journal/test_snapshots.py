"""A snapshot is cut into records a step at a time."""

import random
import tracemalloc

from riskcore import Engine
from streams.service.journal import snapshots
from streams.service.journal.reader import JournalReader
from tests.support.histories import ONE_OF_EACH

LINEAGE = snapshots.Lineage("journal")


def test_snapshot_comes_back_whole_from_many_steps_and_records_in_any_order(monkeypatch):
    monkeypatch.setattr(snapshots, "_STEP_BYTES", 37)
    monkeypatch.setattr(snapshots, "_CHUNK_BYTES", 101)
    (engine := Engine()).apply(ONE_OF_EACH)
    records = snapshots.to_records(snapshots.capture(JournalReader(engine), LINEAGE))
    assert len(records) > 10
    random.Random(0).shuffle(records)
    ((_, restored),) = snapshots.from_records(enumerate(records), LINEAGE)
    assert restored.engine.snapshot() == engine.snapshot()
    assert not list(snapshots.from_records(enumerate(records[1:]), LINEAGE))


def test_records_are_made_with_no_second_copy_of_the_data(monkeypatch):
    monkeypatch.setattr(snapshots, "_STEP_BYTES", 2**16)
    monkeypatch.setattr(snapshots, "_CHUNK_BYTES", 2**16)
    draw, count, size = random.Random(0), 16, 2**19
    tracemalloc.start()
    try:
        snapshots.to_records([draw.randbytes(size) for _ in range(count)])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * count * size
