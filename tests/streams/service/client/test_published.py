import asyncio
import json
import sys

from click.testing import CliRunner
from pytest import approx

from deploy.local.tether import spawn
from streams.cli import crowdix
from streams.service.journal.format import new_entry
from streams.service.journal.writer import append_entry
from streams.sinks.monitor import Monitor
from tests.support import eventually
from tests.support.events import close, price, trade


def test_explain_and_the_example_consumer_see_what_was_published_and_no_more(book, tmp_path, pytestconfig):
    def append(*events):
        async def write():
            async with book.cluster.producer() as producer:
                await append_entry(producer, book.topics, new_entry("test", list(events)))

        asyncio.run(write())

    append(trade(), close(1), trade("C", "A", 30, day=2), price(9, day=2))
    monitor = Monitor(book.name)
    engine = book.run_engine(monitor, snapshot_seconds=0)
    eventually(lambda: monitor.snapshot_at and monitor.engine)
    append(trade("C", "B", day=2))
    book.until_trades(3)
    engine.stop()
    append(trade("unpublished", "A", day=2))
    published = {each["member"]: each for each in book.read("margins")}

    answer = json.loads(CliRunner().invoke(crowdix, ["explain", "--json", *book.options]).stdout)
    assert {each["member"]: each["margin_a"] for each in answer["members"]} == approx(
        {name: each["margin_a"] for name, each in published.items()}
    )

    log, script = tmp_path / "consumer.log", pytestconfig.rootpath / "examples" / "consume_margins.py"
    consumer = spawn([sys.executable, str(script), *book.options[1::2]], log)
    try:
        eventually(lambda: f"'C' must hold {published['C']['requirement']:,.2f}, short by" in log.read_text())
    finally:
        consumer.kill()
        consumer.wait()
