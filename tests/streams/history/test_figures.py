"""What the history says a member's figures were, against what the engine said at the time."""

import asyncio
import datetime as dt

import pytest
from hypothesis import given
from hypothesis import settings as examples
from msgspec.structs import replace

from riskcore import Engine
from riskcore.events import Clock
from streams.errors import CrowdixError
from streams.history import records
from streams.history.figures import NotKept, PastFigures
from streams.history.partitions import HISTORY_PARTITIONS, POINTS, MemoryPartition
from tests.support.events import at, close, collateral, date, price, trade
from tests.support.histories import histories


class Kept:
    def __init__(self, limit=None):
        self.engine, self.partitions = Engine(), [MemoryPartition(limit) for _ in HISTORY_PARTITIONS]
        self.past = PastFigures([partition.open for partition in self.partitions])
        self._recorder, self._history_writer = self.engine.record(), records.HistoryWriter()

    def apply(self, *events):
        outcome = self.engine.apply(events)
        for number, record in self._history_writer.records(self._recorder.take()):
            self.partitions[number].append(record)
        return outcome

    def at(self, member, time):
        return asyncio.run(self.past.at(member, time.replace(tzinfo=dt.UTC)))


def minute(number):
    return at() + dt.timedelta(minutes=number)


def busy_day(kept, minutes):
    """A's figures at the end of each minute."""
    kept.apply(*(collateral(name, 10**9) for name in "ABC"))
    then = {}
    for number in range(minutes):
        terms = (*("AB", "BA", "BC")[number % 3], 1 + number % 5, 10 + number % 7, f"I{number % 11}")
        kept.apply(trade(*terms, time=minute(number) + dt.timedelta(seconds=20)))
        then[minute(number + 1)] = kept.engine.member("A")
    kept.apply(Clock(seconds=120))
    return then


@pytest.mark.parametrize("chunk_bytes", [500_000, 300], ids=["whole", "in chunks"])
def test_each_minute_has_the_figures_and_positions_that_the_engine_had(monkeypatch, chunk_bytes):
    monkeypatch.setattr(records, "_CHUNK_BYTES", chunk_bytes)
    then = busy_day(kept := Kept(), 150)
    assert {time: kept.at("A", time) for time in then} == then


def test_backlog_that_is_written_at_once_gives_the_same_answers_and_the_same_chart():
    events = [trade(quantity=1 + n, price=10 + n % 3, time=minute(20 * n)) for n in range(130)]
    singly, at_once = Kept(), Kept()
    for event in events:
        singly.apply(event)
    at_once.apply(*events)

    async def chart(kept):
        return [
            (each.time, each.of("A"))
            async for each in kept.past.chart_points("day", minute(2_600).replace(tzinfo=dt.UTC).timestamp())
        ]

    assert [at_once.at("A", minute(n)) for n in range(0, 2_600, 70)] == [
        singly.at("A", minute(n)) for n in range(0, 2_600, 70)
    ]
    points = asyncio.run(chart(at_once))
    assert (
        points == asyncio.run(chart(singly))
        and points[0][0] == minute(2_600 - 1_440).replace(tzinfo=dt.UTC).timestamp()
    )


def test_call_that_came_and_went_within_a_minute_is_kept():
    kept = Kept()
    kept.apply(collateral("A", 10**4), collateral("B", 10**6), trade(clock="10:00:05"))
    kept.apply(price(500, clock="10:30:10"), price(10, clock="10:30:20"), Clock(seconds=600))
    states = [kept.at("A", at(1, clock)).call for clock in ("10:30:09", "10:30:10", "10:30:19", "10:30:20")]
    assert [call and call.cause for call in states] == [None, "prices", "prices", None]
    assert kept.at("A", at(1, "10:30:15")).positions[0].price == 500


def test_each_close_is_found_by_its_date_and_a_day_without_one_is_not_passed_off_as_another():
    kept = Kept()
    closes = [kept.apply(trade(day=day, quantity=day), close(day, X=10 - day / 10)).closes[0] for day in (1, 2, 4, 5)]
    for closed in closes:
        found = asyncio.run(kept.past.at_close("A", closed.risk.closed))
        assert (found.seq, found.shortfall, found.owed) == (
            closed.risk.seq,
            closed.margins[0].shortfall,
            closed.margins[0].owed,
        )
    for day in (0, 3, 6):
        with pytest.raises(NotKept, match=f"no close of {date(day)}"):
            asyncio.run(kept.past.at_close("A", date(day)))


def test_what_retention_has_taken_is_said_to_be_missing():
    then = busy_day(kept := Kept(limit=20), 50)
    with pytest.raises(NotKept, match="has no figures"):
        kept.at("A", minute(5))
    assert kept.at("A", minute(45)) == replace(then[minute(45)], positions=None)


def test_member_has_no_figures_from_before_it_came():
    kept = Kept()
    kept.apply(trade(), trade("late", clock="11:00"), Clock(seconds=120))
    with pytest.raises(NotKept, match="'late' was no member yet"):
        kept.at("late", at(1, "10:30"))


def test_record_of_another_program_is_named():
    kept = Kept()
    kept.partitions[POINTS].append(b"hello")
    with pytest.raises(CrowdixError, match="offset 0 of the history was not written by Crowdix"):
        kept.at("A", at())


def test_longest_chart_keeps_a_peak_that_lasted_one_event():
    kept, pairs = Kept(), [(f"long {n}", f"short {n}") for n in range(5)]
    kept.apply(*(trade(*pair, instrument=pair[0]) for pair in pairs), Clock(seconds=3_600))
    there = [trade(*pair, 10**5, day=2) for pair in pairs]
    peak = kept.apply(*there, *(trade(*pair[::-1], 10**5, day=2) for pair in pairs), Clock(seconds=120)).crowdix_peak

    async def year():
        return [each async for each in kept.past.chart_points("year", at(200).timestamp())][1:]

    chart_points = asyncio.run(year())
    assert max(each.peak for each in chart_points) == peak > 0.9 > max(each.crowdix for each in chart_points)


@examples(max_examples=40)
@given(histories(rich=True))
def test_what_is_kept_does_not_depend_on_batches_and_keeping_it_changes_nothing(events):
    whole, singly, plain = Engine(), Engine(), Engine()
    recorders = whole.record(), singly.record()
    assert whole.apply(events) == plain.apply(events)
    for event in events:
        singly.apply([event])
    assert whole.figures() == plain.figures()
    assert recorders[0].take() == recorders[1].take()
