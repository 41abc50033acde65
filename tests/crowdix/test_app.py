"""The service under Faust's own command, with a user's agents."""

import asyncio
import json
import os
import re
import subprocess

import msgspec
import pytest

from riskcore.outputs import Alert
from streams.service.client.verify import verify
from tests.support import eventually
from tests.support.events import collateral, trade
from tests.support.service import FAUST

pytestmark = pytest.mark.slow

SLOW = """
import asyncio
from crowdix.app import alerts, app

app.conf.broker_commit_interval, app.conf.broker_session_timeout, app.conf.broker_heartbeat_interval = 0.2, 6, 1

@app.agent(alerts, concurrency=2)
async def slow(stream):
    async for alert in stream:
        print("slow", alert.member, flush=True)
        await asyncio.sleep(3600 * (alert.member == "stuck"))

@app.timer(0.2, on_leader=True)
async def lead():
    print("leading", flush=True)
"""


def faust(*arguments, folder, **variables):
    command = [FAUST, "-A", "crowdix.app", *arguments]
    return subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True, timeout=120)


def calls_printed(worker):
    return re.findall(r"(?m)^call on '(\w+)' (\w+)", worker.log)


def abort_a_call(book):
    call = Alert(id="0", seq=0, time=None, kind="margin_call", state="opened", member="aborted", amount=1.0)

    async def write():
        async with book.cluster.producer(transactional_id=book.name) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(book.topics.name("alerts"), msgspec.json.encode(call))
            await producer.abort_transaction()

    asyncio.run(write())


def test_agents_lists_ingest_and_the_engine_of_the_configured_book_and_writes_nothing(tmp_path):
    (config := tmp_path / "crowdix.toml").write_text('book = "bonds"\nout = "for another command"\n')
    listed = json.loads(faust("--json", "agents", folder=tmp_path, CROWDIX_CONFIG=str(config)).stdout)
    assert [(each["name"], each["topic"].split(",")[0]) for each in listed] == [
        ("@engine", "crowdix.bonds.journal"),
        ("@ingest", "crowdix.bonds.trades"),
    ]
    assert list(tmp_path.iterdir()) == [config]


def test_bad_variable_ends_the_worker_with_a_line_that_names_it(tmp_path):
    ended = faust("worker", folder=tmp_path, CROWDIX_ALPHA="-1")
    assert ended.returncode == 2
    assert ended.stderr == "crowdix: bad setting: Expected `float` >= 0.0 - at `$.alpha`\n"


def test_faust_worker_is_the_service_with_its_settings_and_leaves_a_snapshot(book):
    worker = book.start("--alpha", "3", app="crowdix.app").until("active")
    book.send(trade())
    risk = book.until_trades(1)
    assert risk.margin_a == pytest.approx(risk.mean_exposure + 3 * risk.std_exposure)
    eventually(lambda: book.calls_in_redis().keys() == {"A", "B"})
    assert worker.stop() == 0
    assert "left a snapshot" in worker.log and not re.search("Traceback|Warning", worker.log)
    asyncio.run(verify(book.topics))


def test_example_agents_get_typed_messages_none_that_was_aborted_and_go_on_after_a_restart(book):
    worker = book.start(app="examples.desk").until("active")
    book.send(collateral("B", 10**6), trade())
    eventually(lambda: calls_printed(worker) == [("A", "opened")], seconds=60)
    abort_a_call(book)
    (need,) = (each["requirement"] for each in book.read("margins")[-2:] if each["member"] == "A")
    book.send(collateral("A", round(need) + 5))
    eventually(lambda: calls_printed(worker) == [("A", "opened"), ("A", "met")])
    eventually(lambda: f"'A' has only {round(need) + 5 - need:,.2f} to spare" in worker.log)
    assert worker.stop() == 0
    assert not re.search("Traceback|Warning", worker.log) and worker.log.endswith("INFO stopped\n")

    abort_a_call(book)
    worker = book.start(app="examples.desk").until("active")
    book.send(collateral("A", 0))
    eventually(lambda: calls_printed(worker), seconds=60)
    assert calls_printed(worker) == [("A", "opened")]


def test_agents_commit_all_that_they_have_handled_however_many_transactions_that_was(book):
    worker = book.start(app="examples.desk").until("active")
    for count in range(1, 13):
        book.send(trade(f"buyer{count}", f"seller{count}"))
        book.until_trades(count)
    eventually(lambda: len(calls_printed(worker)) == 24, seconds=60)
    assert worker.stop() == 0
    assert [line for line in worker.log.splitlines() if "[^" in line] == []

    group = book.topics.name("agents")
    with book.cluster.admin() as admin:
        committed = admin.list_group_offsets({group: None})[group]
    (offset,) = (each.offset for partition, each in committed.items() if partition.topic.endswith("alerts"))
    assert offset == book.offsets("alerts")[1] - 1  # The last is a transaction's marker.


def test_message_in_the_hands_of_a_slow_agent_is_given_again_after_a_crash_and_only_the_active_worker_leads(
    book, tmp_path, monkeypatch
):
    (tmp_path / "slow.py").write_text(SLOW)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    first = book.start(app="slow").until("active")
    book.send(trade("early", "B"), trade("stuck", "B", 1), trade("late", "B", 1))
    eventually(lambda: "slow stuck" in first.log and "slow late" in first.log, seconds=60)
    leads = first.log.count("leading")
    eventually(lambda: first.log.count("leading") > leads + 10)  # Time for several commits.
    first.kill()

    second, standby = book.start(app="slow").until("active"), book.start(app="slow").until("standby")
    eventually(lambda: "slow stuck" in second.log + standby.log, seconds=90)
    assert "early" not in second.log + standby.log
    leads = second.log.count("leading")
    eventually(lambda: second.log.count("leading") > leads + 3)
    assert "leading" not in standby.log
