"""A backlog in many partitions gives the book that the same events give in one."""

import asyncio
import datetime as dt
import random
import time

import msgspec
import pytest
from kafka import KafkaProducer

from riskcore import Engine
from riskcore.events import Clock, Close, Collateral, Price, Trade
from streams.service.ingest import loop
from streams.service.kafka.topic_setup import ensure_topics
from tests.support import eventually
from tests.support.events import at, close, collateral, date, number, trade

pytestmark = pytest.mark.slow

MEMBERS, STOCKS = [f"M{n}" for n in range(6)], ["X", "Y", "Z"]
ROLES = {Trade: "trades", Price: "prices", Collateral: "control", Close: "control"}


def three_days(seed):
    """Each member tops up or withdraws every 20 minutes, so a payment that fell behind would leave a call overdue."""
    chance, events = random.Random(seed), []
    for day in (1, 2, 3):
        for step in range(1_200):
            when, stock = at(day) + dt.timedelta(seconds=15 * step), chance.choice(STOCKS)
            value = round(chance.uniform(95, 105), 2)
            if step % 80 < len(MEMBERS) or step % 80 == 40:
                member, amount = (MEMBERS[step % 80], 10**9) if step % 80 != 40 else (chance.choice(MEMBERS), 0)
                events.append(Collateral(time=when, member=member, amount=number(amount)))
            elif step % 9 == 0:
                events.append(Price(time=when, instrument=stock, price=number(value)))
            else:
                events.append(trade(*chance.sample(MEMBERS, 2), chance.randint(1, 500), value, stock, time=when))
        events += [*(collateral(member, 10**9, day, f"15:0{n}") for n, member in enumerate(MEMBERS)), close(day)]
    return events


def scatter(book, events, seed=0):
    """As quickly as one producer can, so that many records share a millisecond."""
    chance, producer = random.Random(seed), KafkaProducer(**book.cluster.options)
    for event in events:
        producer.send(book.topics.name(ROLES[type(event)]), msgspec.json.encode(event), partition=chance.randrange(3))
    producer.flush()
    producer.close()


def assert_is_the_book_of(events, book):
    expected = Engine().apply(events)
    eventually(lambda: [risk for risk in book.read("risk") if risk["closed"] == str(date(3))])
    closes = [(risk["closed"], risk["trades"], risk["margin_a"]) for risk in book.read("risk") if risk["closed"]]
    assert closes == [
        (str(each.risk.closed), each.risk.trades, pytest.approx(each.risk.margin_a, rel=1e-9))
        for each in expected.closes
    ]
    calls = [(each["member"], each["state"], each["amount"]) for each in book.read("alerts") if "member" in each]
    assert calls == [(each.member, each.state, pytest.approx(each.amount)) for each in expected.alerts if each.member]
    assert len(calls) > 50 and "overdue" not in [state for _, state, _ in calls]
    assert book.read("rejects") == []
    assert book.command("verify").returncode == 0


@pytest.fixture
def book(book):
    ensure_topics(book.cluster, book.name, 3)
    return book


@pytest.mark.parametrize("workers", [1, 2])
def test_backlog_of_three_days_in_nine_partitions_gives_the_closes_and_calls_of_one(book, monkeypatch, workers):
    monkeypatch.setattr(loop, "_EVENTS_PER_ENTRY", 100)  # As if it were twenty times as long.
    scatter(book, events := three_days(seed=workers))
    for _ in range(workers):
        book.run_ingest()
    book.run_engine()
    assert_is_the_book_of(events, book)


def test_with_two_workers_the_days_wait_for_input_that_a_dead_one_holds_and_close_at_their_time(book):
    options = ("--close-time", "17:00")
    dead = book.start("--role", "ingest", *options).until("ingesting")
    eventually(lambda: "ingest has the input" in dead.log)
    book.start(*options).until("active")
    first, *events = three_days(seed=2)
    book.send(Clock(time=at(1, "09:59")), first, role="control")
    eventually(lambda: book.read("margins"))

    dead.kill()
    scatter(book, [event for event in events if type(event) is not Close])
    book.send(Clock(time=at(3, "16:59:59")), role="control")
    assert_is_the_book_of([first, *events], book)


def test_books_time_stands_still_while_input_waits_so_a_payment_in_time_is_not_overdue(book):
    ingesting = book.start("--role", "ingest", "--call-deadline-seconds", "8").until("ingesting")
    book.start("--role", "engine").until("active")
    book.send(trade())
    book.until_trades(1)
    ingesting.kill()
    book.send(collateral("A", 10**6, clock="10:00:01"), role="control")
    time.sleep(13)
    book.run_ingest()

    def story(member):
        return [alert["state"] for alert in book.read("alerts") if alert.get("member") == member]

    eventually(lambda: story("B") == ["opened", "overdue"])
    assert story("A") == ["opened", "met"]


def test_close_waits_for_earlier_trades_in_a_transaction_that_is_still_open(book):
    def journalled():
        return [event["type"] for entry in book.read("journal") for event in entry["events"]]

    async def send():
        async with book.cluster.producer(transactional_id=book.name) as producer, producer.transaction():
            await producer.send_and_wait(book.topics.name("trades"), msgspec.json.encode(trade()), partition=1)
            book.send(collateral("A", 1), role="control")
            eventually(lambda: journalled() == ["trade", "collateral"])
            book.send(close(1), role="control")
            time.sleep(1)

    book.run_ingest()
    book.send(trade())
    eventually(journalled)
    time.sleep(loop._QUIET_SECONDS + 0.5)
    asyncio.run(send())
    eventually(lambda: journalled() == ["trade", "collateral", "trade", "close"])
