import asyncio
import csv

import kafka
from click.testing import CliRunner

from streams.cli import crowdix
from streams.service.journal.format import new_entry
from streams.service.journal.writer import append_entry
from streams.sinks.monitor import Monitor
from tests.support import eventually
from tests.support.events import close, trade


def test_running_book_is_compared_on_what_its_journal_holds(book, tmp_path):
    def append(*events):
        async def write():
            async with book.cluster.producer() as producer:
                await append_entry(producer, book.topics, new_entry("test", list(events)))

        asyncio.run(write())

    def compare():
        result = CliRunner().invoke(
            crowdix, ["compare", "--out", str(tmp_path), "--scenario-count", "200", *book.options]
        )
        with (tmp_path / "margins.csv").open() as file:
            return result.stderr, [row["next_profit"] for row in csv.DictReader(file) if row["member"] == "A"]

    append(trade(), close(1, X=10), close(2, X=7), trade("C", "B", day=3))
    monitor = Monitor(book.name)
    engine = book.run_engine(monitor, snapshot_seconds=0)
    eventually(lambda: monitor.snapshot_at and monitor.engine)
    book.until_trades(2)
    engine.stop()
    append(close(3, X=1))
    said, profits = compare()
    assert "from its start" in said and profits == ["-300.0", ""]

    with book.cluster.admin() as admin:
        admin.delete_records({kafka.TopicPartition(book.topics.name("journal"), 0): 1})
    assert "from a snapshot, since its start has been deleted" in compare()[0]
