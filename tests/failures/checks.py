"""What must be true when a failure run ends."""

import asyncio
import json
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import msgspec
from redis import Redis

from riskcore.outputs import Outcome
from streams.service.client import clients
from streams.service.journal.reader import JournalReader
from tests.support import eventually


def check(book, load):
    """Returns a line that says what was checked."""
    book.until_trades(load.trades)
    with ThreadPoolExecutor(1) as beside:
        verifying = beside.submit(book.command, "verify", seconds=300 + load.trades / 1_000)
        checked = _check_outputs(book, load)
    verified = verifying.result()
    assert verified.returncode == 0, verified.stdout + verified.stderr
    return f"{checked}; verify clean"


def _check_outputs(book, load):
    expected, repeats = asyncio.run(_replay(book.topics, load))
    # Only clock events follow, and too few for a call of the last day to fall overdue.
    alerts = json.loads(msgspec.json.encode(expected.alerts))
    eventually(lambda: clients.latest_risk(book.topics).seq >= expected.closes[-1].risk.seq)

    assert len({alert["id"] for alert in alerts}) == len(alerts) > 0
    assert book.read("alerts") == alerts
    eventually(lambda: book.alerts_in_redis() == alerts)
    last_by_member = {alert["member"]: alert for alert in alerts if alert["kind"] == "margin_call"}
    with Redis.from_url(book.redis_url, decode_responses=True) as redis:
        calls = {member: json.loads(call) for member, call in redis.hgetall(f"crowdix:{{{book.name}}}:calls").items()}
    assert calls == {member: alert for member, alert in last_by_member.items() if alert["state"] != "met"}

    # A trade that reached the engine twice would not be counted twice, but it would show here, as a duplicate.
    assert Counter(reject["reason"] for reject in book.read("rejects")) == {"invalid": load.bad_records}

    risks = [(risk["seq"], risk["closed"]) for risk in _messages(book, "risk")]
    assert [closed for _, closed in risks if closed] == load.closes
    _check_rising("risk", [seq for seq, _ in risks])
    seqs_by_member = defaultdict(list)
    for margin in _messages(book, "margins"):
        seqs_by_member[margin["member"]].append(margin["seq"])
    for member, seqs in seqs_by_member.items():
        _check_rising(member, seqs)

    return (
        f"{load.trades:,} trades, {len(alerts):,} alerts, {len(load.closes)} closes and {load.bad_records:,} rejects, "
        f"each once; {repeats:,} repeated events dropped"
    )


async def _replay(topics, load):
    """What the journal gives to a reader that never failed, and how many repeats it holds."""
    reader, whole, written, fresh = JournalReader(), Outcome(), 0, 0
    async for record in topics.read("journal", 0, (await topics.bounds("journal")).stop):
        entry = reader.advance(record.offset, record.value)
        whole.extend(reader.apply(entry)[0])
        if entry.is_input:
            written, fresh = written + len(json.loads(record.value)["events"]), fresh + len(entry.events)
    assert fresh == load.events
    return whole, written - fresh


def _messages(book, role):
    """One at a time, since a long run has millions."""
    return map(msgspec.json.decode, clients.tail(book.topics, role, from_start=True, follow=False))


def _check_rising(name, seqs):
    assert seqs == sorted(set(seqs)), f"the seq of {name} fell, or came twice"
