import datetime as dt
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from riskcore import Engine, Settings
from riskcore.events import Clock
from riskcore.outputs import Outcome
from streams.service.journal.format import encode_entry, new_entry
from streams.service.journal.reader import JournalReader
from tests.support.events import at, close, date, price, reasons, settings, trade

CLOSING = {"close_time": "17:00", "timezone": "Asia/Tokyo"}


def read(*batches, closes_from=0, skips=(), received=2e9):
    reader, whole = JournalReader(), Outcome()
    reader.closes_from, reader.skips = closes_from, skips
    for offset, events in enumerate(batches):
        entry = replace(new_entry("test", list(events)), received=received)
        whole.extend(reader.read(offset, *encode_entry(entry))[0])
    return reader.engine, whole


def closed(outcome):
    return [(each.risk.closed, each.risk.trades) for each in outcome.closes]


@given(st.sets(st.integers(1, 9)))
def test_days_close_at_their_place_however_the_entries_are_cut(cuts):
    days = [[trade(day=n), price(10 + n, day=n, clock="16:59"), trade("C", day=n, clock="17:00")] for n in (1, 2, 5)]
    events = [settings(**CLOSING), *(event for day in days for event in day)]
    borders = [0, *sorted(cuts), len(events)]
    engine, outcome = read(*(events[start:end] for start, end in pairwise(borders)))

    told = Engine()
    by_hand = [[*day[:2], Clock(time=at(n, "17:00")), close(n), day[2]] for n, day in zip((1, 2, 5), days, strict=True)]
    expected = told.apply([events[0], *(event for day in by_hand for event in day)])
    assert closed(outcome) == [(date(1), 1), (date(2), 3), (date(5), 5)]
    assert (outcome.closes, outcome.alerts, engine.figures()) == (expected.closes, expected.alerts, told.figures())


def test_day_closes_once_a_silence_has_passed_its_time():
    opening = [settings(**CLOSING), trade(clock="16:59")]
    assert closed(read(opening, [Clock(seconds=59)])[1]) == []
    assert closed(read(opening, [Clock(seconds=59), Clock(seconds=1), trade()])[1]) == [(date(1), 1)]


def test_official_close_before_that_time_stands_and_that_of_a_later_day_does_not_swallow_an_open_one():
    _, outcome = read([settings(**CLOSING), trade(), close(1), trade(day=2), close(3)])
    assert (closed(outcome), reasons(outcome)) == ([(date(1), 1), (date(2), 2), (date(3), 2)], [])


def test_record_far_ahead_of_its_arrival_closes_nothing():
    arrival = at(1, "10:00").replace(tzinfo=dt.UTC).timestamp()
    engine, outcome = read([settings(close_time="17:00"), trade(), trade(day=2, clock="09:00")], received=arrival)
    assert (closed(outcome), engine.figures().risk.trades) == ([], 2)


def test_journal_of_an_older_model_has_its_closes_as_events_and_gets_no_more():
    engine, outcome = read([settings(**CLOSING), trade(), trade(day=2)], [close(1)], [trade(day=3)], closes_from=2)
    assert (closed(outcome), reasons(outcome)) == ([(date(1), 2), (date(2), 2)], [])
    assert engine.settings == Settings(**CLOSING)


def test_day_whose_close_is_skipped_is_not_tried_again_and_the_next_one_closes():
    _, outcome = read([settings(**CLOSING), trade(), trade(day=2), trade(day=2), trade(day=3)], skips=[4])
    assert (closed(outcome), reasons(outcome)) == ([(date(2), 3)], ["skipped"])
    assert outcome.rejects[0].source == "the service's close_time"
