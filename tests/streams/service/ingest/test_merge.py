import time

from aiokafka import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from streams.service.ingest.merge import Merge
from streams.service.journal.format import EVENT_OFFSETS_PER_RECORD, Entry, encode_entry, entry_of_one_source
from streams.service.journal.reader import JournalReader
from tests.support.events import close, collateral, trade

A, B, C = PARTITIONS = [TopicPartition("in", number) for number in range(3)]


def add(merge, partition, *stamped, first_offset=0):
    event_offsets = [(first_offset + n) * EVENT_OFFSETS_PER_RECORD for n in range(len(stamped))]
    entry = entry_of_one_source(("in", "id", partition.partition), [event for _, event in stamped], event_offsets)
    merge.add(entry, [timestamp for timestamp, _ in stamped])


def taken(merge, unread=()):
    return entry.events if (entry := merge.take(unread)) else []


@given(st.lists(st.sampled_from(PARTITIONS), max_size=40), st.lists(st.tuples(st.integers(0, 2), st.integers(1, 5))))
def test_events_come_in_the_order_sent_however_the_fetches_fall_and_once_after_a_second_reading(homes, fetches):
    sent = [collateral("A", number) for number in range(len(homes))]
    entries = []
    for attempt in (fetches[: len(fetches) // 2], [*fetches, (0, 40), (1, 40), (2, 40)]):
        merge, read = Merge(PARTITIONS), dict.fromkeys(PARTITIONS, 0)
        logs = {each: [(n, sent[n]) for n, home in enumerate(homes) if home == each] for each in PARTITIONS}
        for number, count in attempt:
            partition = PARTITIONS[number]
            add(merge, partition, *logs[partition][read[partition] :][:count], first_offset=read[partition])
            read[partition] += count
            entries += filter(None, [merge.take([each for each in PARTITIONS if read[each] < len(logs[each])])])

    for shape in (lambda entry: [entry], Entry.by_source):
        reader, records = (
            JournalReader(),
            [record for each in entries for part in shape(each) for record in encode_entry(part)],
        )
        fresh = [reader.advance(offset, record) for offset, record in enumerate(records)]
        assert [event for entry in fresh for event in entry.events] == sent
        origins = [entry.origin(index) for entry in fresh for index in range(len(entry.events))]
        assert origins == [f"in[{home.partition}] offset {homes[:n].count(home)}" for n, home in enumerate(homes)]


def test_only_a_partition_that_holds_unread_records_is_waited_for():
    merge = Merge(PARTITIONS)
    add(merge, A, (5, first := trade()), (9, second := trade()))
    assert (taken(merge, [B]), merge.first_offset(A)) == ([], 0)
    add(merge, B, (7, between := trade()))
    assert (taken(merge, [B]), merge.first_offset(A)) == ([first, between], 1)
    assert (taken(merge), merge.first_offset(A)) == ([second], None)


def test_partition_keeps_its_own_order_when_its_timestamps_fall():
    merge, events = Merge(PARTITIONS), [trade() for _ in range(3)]
    add(merge, A, (9, events[1]), (1, events[2]))
    add(merge, B, (5, events[0]))
    assert taken(merge) == events


def test_within_one_millisecond_the_events_own_times_decide_and_a_close_ends_its_day():
    merge, events = Merge(PARTITIONS), [trade(), trade(clock="23:59"), close(1), trade(day=2, clock="00:01")]
    add(merge, A, (5, events[2]))
    add(merge, B, (5, events[1]), (5, events[3]))
    add(merge, C, (5, events[0]))
    assert taken(merge) == events


def test_record_from_a_clock_that_is_hours_ahead_does_not_hold_back_its_partition():
    merge, events = Merge(PARTITIONS), [trade(), trade(), trade(), close(1)]
    add(merge, A, (1, events[0]), (int(time.time() + 3_000) * 1000, events[1]), (3, events[2]))
    add(merge, B, (4, events[3]))
    assert taken(merge) == events
