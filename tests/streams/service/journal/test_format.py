import msgspec
import pytest
from aiokafka import ConsumerRecord, TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from riskcore import Engine
from streams.errors import CrowdixError
from streams.service.ingest.loop import decode
from streams.service.journal.format import encode_entry, new_entry
from streams.service.journal.reader import JournalReader
from tests.support.events import close, collateral, trade

# Two events a record, so that a cut can also fall inside one. Collateral has no id, and so no other guard.
EVENTS = [each for n in range(10) for each in (trade(quantity=n + 1), collateral("A", n % 2 * 10**6))]
RECORDS = [
    ConsumerRecord("in", 0, n, 0, 0, None, msgspec.json.encode(EVENTS[2 * n : 2 * n + 2]), None, 0, 0, ())
    for n in range(10)
]


def entry(first_record=0, partition=0, topic_id="id"):
    return decode(TopicPartition("in", partition), topic_id, RECORDS[first_record:])[0]


def read(entries):
    reader = JournalReader()
    records = [record for each in entries for record in encode_entry(each)]
    return reader.engine, [reader.read(offset, record)[0] for offset, record in enumerate(records)]


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 20), st.integers(1, 7)), max_size=6))
def test_repeats_cut_at_any_borders_are_dropped(attempts):
    entries, journalled = [], 0
    for committed, written, size in [*attempts, (9, 20, 3)]:
        first = min(committed, journalled // 2)
        attempt = entry(first).part(0, written)
        entries += [attempt.part(start, start + size) for start in range(0, len(attempt.events), size)]
        journalled = max(journalled, 2 * first + len(attempt.events))
    engine, outcomes = read(entries)

    once = Engine()
    assert [alert for outcome in outcomes for alert in outcome.alerts] == once.apply(EVENTS).alerts
    assert engine.figures() == once.figures()


@pytest.mark.parametrize("other", [{"partition": 1}, {"topic_id": "made again"}])
def test_same_offsets_of_another_partition_or_topic_are_no_repeats(other):
    engine, _ = read([entry(), entry(**other)])
    assert engine.seq == 2 * len(EVENTS)


def test_event_too_large_for_the_journal_becomes_a_reject(monkeypatch):
    monkeypatch.setattr("streams.service.journal.format.MAX_MESSAGE_BYTES", 3_000)
    huge = close(1, **{f"I{n}": 1 for n in range(1_000)})
    whole = new_entry("in", [trade(), huge, trade()], source_id="id", event_offsets=[0, 1, 2])
    assert max(map(len, encode_entry(whole))) < 3_000
    engine, outcomes = read([whole])
    assert [(each.reason, each.seq) for outcome in outcomes for each in outcome.rejects] == [("too_large", 2)]
    assert engine.figures().risk.trades == 2


def test_missing_offset_is_a_hole():
    with pytest.raises(CrowdixError, match=r"offset 1 follows -1.*A hole in the journal"):
        JournalReader().read(1, next(encode_entry(entry())))
