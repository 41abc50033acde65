import datetime as dt
import tracemalloc
from pathlib import Path

import pytest

from riskcore.events import Close, Trade
from streams.errors import InputError
from streams.inputs.files import Inputs
from streams.inputs.files.timeline import history

EVENT = (
    '{"type":"trade","id":"%s","time":"2024-05-13T%s:00:00","instrument":"AAA","quantity":1,"price":5,'
    '"buyer":"A","seller":"B"}\n'
)


def trades(**times):
    rows = (f"{name},{time},AAA,1,5,A,B\n" for name, time in times.items())
    return "id,time,instrument,quantity,price,buyer,seller\n" + "".join(rows)


def brief(events):
    def word(event):
        if isinstance(event, Close):
            return f"close {event.date.day}" + "".join(f" at {price}" for price in event.prices.values())
        return event.id if isinstance(event, Trade) else type(event).__name__

    return [word(event) for event in events]


def test_files_merge_into_days_that_each_end_with_a_close(read):
    events = read(
        trades(d="2024-05-15 09:00", c="2024-05-13 11:00", b="2024-05-13 10:00", a="2024-05-13 11:00"),
        "time,symbol,price\n2024-05-16,AAA,9\n2024-05-14,AAA,6\n2024-05-13 10:30,AAA,5\n2024-05-10,AAA,4\n",
        "time,member,amount\n2024-05-13 11:00,A,9\n2024-05-12,B,9\n",
    )
    assert brief(events) == [
        *("close 10 at 4", "Collateral"),
        *("b", "Price", "Collateral", "c", "a", "close 13"),
        *("close 14 at 6", "d", "close 15"),
    ]
    assert read.history.first_day == dt.date(2024, 5, 13)


def test_days_and_order_follow_the_books_zone(read):
    content = trades(a="2024-05-13T20:00:00Z", b="2024-05-14T01:00:00")
    assert brief(read(content)) == ["a", "close 13", "b", "close 14"]
    assert brief(read(content, timezone="Asia/Kathmandu")) == ["b", "a", "close 14"]


def test_trade_after_midnight_stays_in_its_own_business_day(read):
    content = "id,time,trade date,instrument,quantity,price,buyer,seller\na,2024-05-18 01:00,2024-05-17,AAA,1,5,A,B"
    assert brief(read(content)) == ["a", "close 17"]


def test_second_different_close_is_rejected(read):
    events = read(trades(a="2024-05-13"), "date,AAA\n2024-05-13,5\n2024-05-13,5.0\n2024-05-13,6\n")
    assert brief(events) == ["a", "Unreadable", "close 13 at 5"]
    assert read.origins[1] == "prices.csv line 4"


def test_file_of_events_is_applied_as_it_stands(read):
    assert brief(read(EVENT % ("b", 11) + "\noops\n" + EVENT % ("a", 10))) == ["b", "Unreadable", "a"]
    assert read.origins == ["trades.csv line 1", "trades.csv line 3", "trades.csv line 4"]
    assert "no day is closed" in read.notes[0]


def test_prices_warm_a_file_of_events_and_fill_in_its_closes(read):
    content = EVENT % ("a", 10) + '{"type":"close","date":"2024-05-13"}'
    events = read(content, "date,AAA\n2024-05-10,4\n2024-05-13,6\n2024-05-14,7\n")
    assert brief(events) == ["close 10 at 4", "a", "close 13 at 6"]


def test_collateral_is_not_dropped_in_silence_beside_a_file_of_events(read):
    with pytest.raises(InputError, match="--collateral cannot be merged in"):
        read(EVENT % ("a", 10), collateral="member,amount\nA,1\n")


@pytest.mark.slow
def test_five_times_the_history_takes_no_more_memory(tmp_path):
    def peak(count):
        path = Path(tmp_path, str(count))
        path.write_text(trades(**{f"t{at}": f"2024-05-{1 + at // 1_000:02}T10:00:00" for at in range(count)}))
        tracemalloc.start()
        try:
            assert sum(len(batch.events) for batch in history(Inputs((path,)), "UTC", print)) == count + count // 1_000
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20_000) < 1.5 * peak(4_000)
