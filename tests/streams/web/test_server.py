import asyncio
import json
import socket

import aiohttp
import pytest

from streams.errors import CrowdixError
from streams.sinks.monitor import Status
from streams.web.server import serve
from tests.streams.publications import HOSTILE_NAME, active_monitor

FIGURES = ["api/v1/risk", "api/v1/members", "api/v1/calls", "board.json"]


def get(monitor, *paths):
    """The status and text of each path."""

    async def run():
        async with serve(monitor, "127.0.0.1", 0) as url, aiohttp.ClientSession(url) as session:
            answers = []
            for path in paths:
                async with session.get(path) as response:
                    assert response.headers["Cache-Control"] == "no-store"
                    answers.append((response.status, await response.text()))
            return answers

    return asyncio.run(run())


def test_api_gives_the_latest_figures_with_the_largest_member_first():
    risk, members, calls, _ = (json.loads(text) for _, text in get(active_monitor(), *FIGURES))
    assert risk.items() >= {"version": 1, "seq": 9, "crowdix": 0.65, "time": "2010-05-06T14:45:00Z"}.items()
    assert [(each["member"], each["margin_a"]) for each in members] == [(HOSTILE_NAME, 1_500), ("small", 500)]
    released = {
        "member": HOSTILE_NAME,
        "amount": 3_500,
        "opened": "2010-05-06T14:00:00Z",
        "overdue": True,
        "advice": None,
    }
    assert [call.items() >= released.items() for call in calls] == [True]


def test_undefined_crowdix_is_null():
    [(_, text)] = get(active_monitor(crowdix=None), "api/v1/risk")
    assert json.loads(text)["crowdix"] is None


@pytest.mark.parametrize(
    ("state", "ready", "figures"),
    [
        (Status.ACTIVE, 200, 200),
        (Status.STANDBY, 200, 503),
        (Status.INGESTING, 200, 503),
        (Status.STARTING, 503, 503),
        (Status.RECOVERING, 503, 503),
        (Status.STALLED, 503, 503),
    ],
)
def test_state_decides_readiness_and_only_the_active_engine_gives_figures(state, ready, figures):
    monitor = active_monitor()
    monitor.enter(state)
    health, readiness, metrics, *answers = get(monitor, "healthz", "readyz", "metrics", *FIGURES)
    assert health[0] == metrics[0] == 200
    assert (readiness[0], json.loads(readiness[1])) == (ready, {"book": "main", "state": state})
    assert ('crowdix_index{book="main"} 0.65' in metrics[1]) == (figures == 200)
    assert [status for status, _ in answers] == [figures] * len(FIGURES)


def test_port_in_use_is_one_clear_line():
    async def run(port):
        async with serve(active_monitor(), "127.0.0.1", port):
            pass

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(CrowdixError) as failure:
        port = taken.getsockname()[1]
        asyncio.run(run(port))
    assert str(failure.value) == f"cannot listen on 127.0.0.1:{port}: the port is in use; choose another with --port"
