import asyncio
import threading
import time

import msgspec
import pytest

from streams.errors import CrowdixError
from streams.service.ingest.loop import _InputPartitions
from streams.service.journal.checkpoints import Checkpoint
from streams.service.kafka.failures import is_transient
from streams.service.kafka.offsets import check_offsets, committed_offsets
from tests.support import eventually
from tests.support.events import trade

pytestmark = pytest.mark.slow


def journalled(book):
    return [event["id"] for entry in book.read("journal") for event in entry["events"]]


def until_ingested(book, offset):
    eventually(lambda: book.ingested().get(book.topics.partition("trades")) == offset)


def test_compressed_records_are_read_and_aborted_ones_are_not(book):
    codecs, topic = ["gzip", "snappy", "lz4", "zstd"], book.topics.name("trades")

    async def send():
        for codec in codecs:
            async with book.cluster.producer(transactional_id=book.name, compression_type=codec) as producer:
                for name, end in [(codec, producer.commit_transaction), ("aborted", producer.abort_transaction)]:
                    await producer.begin_transaction()
                    await producer.send_and_wait(topic, msgspec.json.encode(trade(id=name)) + b" " * 1_000)
                    await end()

    asyncio.run(send())
    book.run_ingest()
    until_ingested(book, 16)  # Past the last abort too, or the input would seem to wait for ever.
    assert journalled(book) == codecs


@pytest.mark.parametrize("read_before", [[], ["0"]])
def test_input_deleted_before_it_was_read_stops_ingest_unless_told_to_skip_it(book, read_before, caplog):
    if read_before:
        book.send(trade(id="0"))
        earlier = book.run_ingest()
        until_ingested(book, 1)
        earlier.stop()
    book.send(*[trade(id=str(n)) for n in range(len(read_before), 4)])
    book.delete_before("trades", 3)
    loss = f"input was deleted before it was read: {book.topics.name('trades')}[0] offsets {len(read_before)} to 2"
    assert loss in str(book.run_ingest().failure())
    assert journalled(book) == read_before

    book.run_ingest(skip_lost_input=True)
    until_ingested(book, 4)
    assert journalled(book) == [*read_before, "3"]
    assert loss in caplog.text


def set_offset(book, offset, topic_id=""):
    async def commit():
        async with book.cluster.consumer(group_id=book.topics.name("ingest")) as consumer:
            consumer.assign([book.topics.partition("trades")])
            await consumer.commit({book.topics.partition("trades"): (offset, topic_id)})

    asyncio.run(commit())


def test_input_that_has_lost_its_end_cannot_be_skipped_but_can_be_made_again(book):
    set_offset(book, 2)
    assert "was read up to 2: it has lost its end" in str(book.run_ingest(skip_lost_input=True).failure())

    book.make_again("trades")
    eventually(lambda: not book.ingested())
    book.send(trade(id="0"))
    book.run_ingest()
    until_ingested(book, 1)
    assert journalled(book) == ["0"]
    assert committed_offsets(book.topics)[book.topics.partition("trades")].metadata == book.topics.id("trades")
    check_offsets(book.topics)


def test_offsets_of_an_earlier_topic_of_the_same_name_are_refused_until_they_are_reset(book):
    set_offset(book, 2, "the id of an earlier topic")
    with pytest.raises(CrowdixError, match="trades was made again"):
        check_offsets(book.topics)
    set_offset(book, 0)
    check_offsets(book.topics)


def test_nothing_is_journalled_from_a_topic_that_was_made_again_under_a_running_ingest(book, monkeypatch):
    running, fetch, held = book.run_ingest(), _InputPartitions._fetch, threading.Event()
    book.send(trade(id="old"))
    until_ingested(book, 1)

    async def after_a_pause(inputs):
        """As a frozen worker, which sees neither that the topic is gone nor that it is too short."""
        monkeypatch.undo()
        held.set()
        eventually(lambda: not held.is_set())
        return await fetch(inputs)

    monkeypatch.setattr(_InputPartitions, "_fetch", after_a_pause)
    assert held.wait(30)
    book.make_again("trades")
    book.send(trade(id="would be lost"), trade(id="past the gap"))
    held.clear()
    assert "trades was made again while this worker ran" in str(running.failure())
    assert journalled(book) == ["old"]


def test_older_engine_that_has_the_book_is_given_only_entries_that_it_can_read(book):
    async def publish_as_the_first_release():
        async with book.cluster.producer() as producer:
            header = Checkpoint(book.topics.id("journal"), 0, 0).header()
            await producer.send_and_wait(book.topics.name("risk"), b"{}", headers=[header])

    asyncio.run(publish_as_the_first_release())
    for number, role in enumerate(["trades", "prices", "trades"]):
        book.send(trade(id=str(number)), role=role)
    book.run_ingest()
    eventually(lambda: journalled(book) == ["0", "1", "2"])
    assert [entry["journal_version"] for entry in book.read("journal")] == [1, 1, 1]


@pytest.mark.parametrize(
    "stuck", ["streams.service.ingest.loop.append_entry", "aiokafka.consumer.fetcher.Fetcher._proc_fetch_request"]
)
def test_ingest_that_gets_no_answer_gives_up_its_clients_and_loses_nothing(book, monkeypatch, stuck):
    monkeypatch.setattr("streams.service.ingest.loop._STUCK_SECONDS", 4)
    job = book.run_ingest()
    book.send(trade(id="0"))
    until_ingested(book, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stuck, lambda *_, **__: asyncio.Event().wait())
        time.sleep(0.2)  # A fetch that is under way would still bring it.
        book.send(trade(id="1"))
        failure = job.failure()
    assert is_transient(failure) and "has had no answer for 4 s" in str(failure)
    book.run_ingest()
    until_ingested(book, 2)
    assert journalled(book) == ["0", "1"]


def test_all_that_comes_during_a_rest_goes_into_the_next_entry(book, monkeypatch):
    monkeypatch.setattr("streams.service.ingest.loop._GATHER_SECONDS", 8)
    book.run_ingest()
    book.send(trade(id="0"))
    eventually(lambda: journalled(book) == ["0"])
    time.sleep(0.3)  # A fetch that is under way would still bring the next alone.
    for name in "12":
        book.send(trade(id=name))
    eventually(lambda: len(journalled(book)) == 3)
    assert [len(entry["events"]) for entry in book.read("journal")] == [1, 2]
