import asyncio
import datetime as dt

import msgspec
import pytest

from riskcore.outputs import Alert
from streams.history import alerts
from streams.history.partitions import MemoryPartition

START = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)


def minute(number):
    return START + dt.timedelta(minutes=number)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("searched", [50_000, 4])
def test_pages_give_each_wanted_alert_of_a_stretch_once_and_in_order(monkeypatch, newest_first, searched):
    monkeypatch.setattr(alerts, "MAX_SEARCHED", searched)
    partition = MemoryPartition()
    for seq in range(200):
        partition.append(msgspec.json.encode(Alert(id=str(seq), seq=seq, time=minute(seq // 2), kind="k", state="s")))
        if seq % 13 == 0:
            partition.append(b"not ours")

    async def pages():
        found, page, bounds = [], None, {"since": minute(10), "until": minute(80), "newest_first": newest_first}
        while True:
            answer = await alerts.PastAlerts(partition.open).page(lambda each: each.seq % 7 < 2, 3, page=page, **bounds)
            found += [each.seq for each in answer.alerts]
            if (page := answer.next and int(answer.next)) is None:
                return found

    assert asyncio.run(pages()) == sorted((seq for seq in range(20, 162) if seq % 7 < 2), reverse=newest_first)
