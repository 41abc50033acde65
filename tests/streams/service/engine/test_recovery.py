"""Terms of an engine, one after another, on a real broker."""

import asyncio
import random

import pytest
from msgspec.structs import replace

from riskcore import Engine
from streams.service.client import clients
from streams.service.engine.publisher import Publisher
from streams.service.journal import recovery, snapshots
from streams.service.journal.checkpoints import StoredSnapshot, last_checkpoint
from streams.service.journal.format import encode_entry, new_entry
from streams.service.kafka.failures import is_transient
from streams.service.kafka.topics import MAX_MESSAGE_BYTES
from streams.sinks.monitor import Monitor, Status
from tests.support import eventually
from tests.support.events import collateral, trade

pytestmark = pytest.mark.slow


def append(book, *events):
    book.send(*encode_entry(new_entry("test", list(events))), role="journal")


def term(book, *events):
    """Runs an engine until it has published these events and a snapshot with them."""
    before = clients.latest_risk(book.topics)
    append(book, *events)
    monitor = Monitor(book.name)
    engine = book.run_engine(monitor, snapshot_seconds=0)
    risk = book.until_trades((before.trades if before else 0) + len(events))
    eventually(lambda: [reader for _, reader in stored(book) if reader.engine.seq >= risk.seq])
    assert engine.stop() is None
    return risk


def stored_records(book):
    return [(record.offset, record.value) for record in asyncio.run(recovery.stored_records(book.topics))]


def lineage(book):
    return asyncio.run(last_checkpoint(book.topics)).lineage


def stored(book):
    try:
        return list(snapshots.from_records(stored_records(book), lineage(book)))
    except Exception as error:
        assert not is_transient(error), "old snapshots were deleted meanwhile"
        raise


def recover(book):
    return asyncio.run(recovery.restore(book.topics, asyncio.run(last_checkpoint(book.topics))))[1]


def margin_after(events):
    engine = Engine()
    engine.apply(events)
    return engine.figures().risk.margin_a


def test_restart_needs_the_journal_only_from_the_newest_snapshot_and_old_ones_are_deleted(book):
    trades = [trade(quantity=n + 1) for n in range(3)]
    for each in trades:
        risk = term(book, each)
        book.delete_before("journal", stored(book)[0][1].progress.offset)
    assert risk.margin_a == margin_after(trades)
    assert book.offsets("snapshots")[0] > 0


def test_only_the_newest_snapshots_are_kept(book):
    async def write(count):
        store = recovery.SnapshotWriter(book.topics)
        async with book.cluster.producer() as producer:
            for number in range(count):
                await store.write(producer, [bytes([number])])

    asyncio.run(write(5))
    assert book.offsets("snapshots") == (5 - recovery.SNAPSHOTS_KEPT, 5)


def test_damaged_newest_snapshot_falls_back_to_the_one_before(book):
    trades = [trade(), trade("C", "A"), trade("B", "C", 7)]
    term(book, trades[0])
    older = stored(book)[0][1]
    term(book, trades[1])
    newer = stored(book)[0][1]
    book.delete_before("snapshots", book.offsets("snapshots")[1])
    (good,), (bad,) = (snapshots.to_records(snapshots.capture(each, lineage(book))) for each in (older, newer))
    book.send(good, bad[:-9], bad[:-9] + b"different", role="snapshots")
    book.delete_before("journal", older.progress.offset)

    assert recover(book).progress.offset == older.progress.offset < newer.progress.offset
    assert term(book, trades[2]).margin_a == margin_after(trades)
    ids = [alert["id"] for alert in book.read("alerts")]
    assert len(ids) == len(set(ids)) > 0


def test_older_snapshots_are_read_only_if_the_published_one_will_not_do(book, monkeypatch):
    term(book, trade())
    term(book, trade("C", "A"))
    (newest, reader), *_, (oldest, _) = stored(book)
    end, read = book.offsets("snapshots")[1], []

    def from_records(records, lineage):
        read.append([offset for offset, _ in records])
        return snapshots.from_records(records, lineage)

    def restore(first_record):
        published = replace(asyncio.run(last_checkpoint(book.topics)), snapshot=StoredSnapshot(first_record, 0.0))
        read.clear()
        assert asyncio.run(recovery.restore(book.topics, published))[1].engine.seq == reader.engine.seq
        return [offsets[:1] for offsets in read]

    monkeypatch.setattr(recovery, "from_records", from_records)
    assert restore(newest) == [[newest]] and newest > oldest
    assert restore(end + 5) == [[], [oldest]]


def test_snapshot_larger_than_a_message_is_restored(book):
    chance = random.Random(0)
    trades = [trade(id=chance.randbytes(30).hex()) for _ in range(35_000)]
    term(book, *trades)
    sizes = [len(record) for _, record in stored_records(book)]
    assert MAX_MESSAGE_BYTES / 2 < max(sizes) < MAX_MESSAGE_BYTES

    restored = stored(book)[0][1]
    assert len(snapshots.to_records(snapshots.capture(restored, lineage(book)))) > 1
    book.delete_before("journal", restored.progress.offset)
    assert term(book, last := trade("C")).margin_a == margin_after([*trades, last])


def test_journal_cut_past_every_good_snapshot_ends_the_worker(book):
    term(book, trade())
    append(book, trade())
    book.delete_before("journal", end := book.offsets("journal")[1])
    published = book.read("risk")
    worker = book.start()
    assert worker.process.wait(60) == 1
    assert f"journal starts at offset {end}, and no good snapshot reaches that far" in worker.log
    assert worker.log.endswith("See 'A hole in the journal' in docs/recovery.md\n")
    assert book.read("risk") == published


def test_journal_that_was_made_again_is_a_hole(book):
    term(book, trade())
    book.make_again("journal")
    assert "no longer holds the events behind the published figures" in str(book.run_engine().failure())


@pytest.mark.parametrize(
    "lose", [lambda book: book.make_again("risk"), lambda book: book.delete_before("risk", book.offsets("risk")[1])]
)
def test_lost_risk_topic_doubles_no_call_and_the_outputs_can_be_published_afresh(book, lose):
    term(book, trade())
    calls = book.read("alerts")
    assert [call["member"] for call in calls] == ["A", "B"]
    lose(book)
    assert "it is unknown which calls were published" in str(book.run_engine().failure())
    assert book.read("alerts") == calls

    book.make_again("risk", "margins", "alerts", "rejects")
    book.run_engine()
    book.until_trades(1)
    assert book.read("alerts") == calls


@pytest.mark.parametrize("was_committed", [False, True])
def test_term_that_fails_in_a_publication_is_followed_by_one_that_loads_nothing_and_tells_each_call_once(
    book, monkeypatch, caplog, was_committed
):
    caplog.set_level("INFO", "streams")
    publish = Publisher.publish

    async def fail_once(publisher, publication, *rest):
        if was_committed or not publication.outcome.alerts:
            await publish(publisher, publication, *rest)
        if publication.outcome.alerts:
            monkeypatch.setattr(Publisher, "publish", publish)
            raise TimeoutError

    monkeypatch.setattr(Publisher, "publish", fail_once)
    book.run_engine(monitor := Monitor(book.name), persistent=True)
    eventually(lambda: monitor.state is Status.ACTIVE)
    append(book, trade())
    eventually(lambda: "starts over" in caplog.text)
    append(book, trade("C", "D"))
    book.until_trades(2)
    assert [alert["member"] for alert in book.read("alerts")] == ["A", "B", "C", "D"]
    assert (caplog.text.count("loaded the book"), caplog.text.count("recovering from")) == (1, 2)


def test_deposed_engine_publishes_nothing_and_shows_no_figures(book):
    old, new = Monitor(book.name), Monitor(book.name)
    deposed = book.run_engine(old)
    append(book, trade())
    book.until_trades(1)
    book.run_engine(new)
    eventually(lambda: new.state is Status.ACTIVE)

    append(book, collateral("A", 10**6), trade("C"))  # Both engines read it, and both try to publish it.
    assert is_transient(deposed.failure())
    assert (old.state, old.latest, old.events["collateral"]) == (Status.STALLED, None, 0)
    book.until_trades(2)
    assert [(each["member"], each["state"]) for each in book.read("alerts") if each["member"] != "B"] == [
        ("A", "opened"),
        ("A", "met"),
        ("C", "opened"),
    ]
