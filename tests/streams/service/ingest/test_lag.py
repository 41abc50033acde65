import time

import pytest
from aiokafka import TopicPartition

from streams.service.engine import active
from streams.service.ingest import lag
from streams.service.ingest.lag import InputWatch, watch_lag
from streams.sinks.monitor import Monitor, Status
from tests.support import eventually
from tests.support.events import trade

A, B = TopicPartition("in", 0), TopicPartition("in", 1)


def test_one_partition_that_is_not_read_is_stuck_though_the_others_move():
    watch, ends = InputWatch(), {A: 100, B: 100}
    assert [watch.stuck({A: second, B: 5}, ends, second) for second in (0, 29, 30)] == [[], [], [B]]
    assert watch.stuck({A: 31, B: 6}, ends, 31) == []


def test_time_with_nothing_to_read_does_not_count_as_waiting():
    watch = InputWatch()
    assert [watch.stuck({A: 5}, {A: end}, now) for end, now in [(5, 0), (6, 900), (6, 930)]] == [[], [], [A]]


def test_input_counts_as_read_up_to_the_last_look_whose_ends_have_been_reached_though_more_keeps_coming():
    watch, looks = InputWatch(), [(5, 5), (5, 9), (8, 12), (10, 15), (11, 20), (20, 20)]
    times = [watch.read_until({A: read}, {A: end}, now) for now, (read, end) in enumerate(looks)]
    assert times == [0, 0, 0, 1, 1, 5]


@pytest.mark.slow
def test_book_whose_ingest_is_dead_is_stalled_and_sends_no_heartbeat_until_it_is_back(book, monkeypatch):
    monkeypatch.setattr(lag, "STALL_SECONDS", 0.5)
    monkeypatch.setattr(lag, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(active, "SILENCE_SECONDS", 0.1)
    monitor = Monitor(book.name)
    book.run_engine(monitor)
    book.run(watch_lag(book.topics, monitor, InputWatch()))
    eventually(lambda: monitor.state is Status.ACTIVE and monitor.lag_records == {"ingest": 0, "engine": 0})

    book.send(trade(), [trade(), trade()])
    eventually(lambda: monitor.input_stuck)
    assert (monitor.state, monitor.latest, monitor.lag_records["ingest"]) == (Status.STALLED, None, 2)
    written = book.offsets("journal")[1]
    time.sleep(1)
    assert book.offsets("journal")[1] <= written + 1  # One may have been on its way.

    book.run_ingest()
    eventually(lambda: (latest := monitor.latest) and latest.figures.risk.trades == 3)
    assert (monitor.lag_records["ingest"], sum(monitor.latencies.counts)) == (0, 3)
