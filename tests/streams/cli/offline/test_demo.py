import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
import redis
from click.testing import CliRunner

from streams.cli import crowdix, main

COMMAND = [Path(sys.executable).with_name("crowdix"), "demo"]


@contextmanager
def running(*arguments):
    """The process, the board's URL and the Redis URL."""
    command = [*COMMAND, "--port", "0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, *(process.stdout.readline().split()[1] for _ in range(2))
        finally:
            process.terminate()


def board_when(url, condition):
    for _ in range(1_200):
        try:
            with urllib.request.urlopen(url + "board.json") as response:
                if condition(board := json.load(response)):
                    return board
        except urllib.error.HTTPError as error:
            assert error.code == 503
        time.sleep(0.05)
    pytest.fail("the board never showed it")


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_signal_ends_the_simulated_demo_and_its_valkey(stop):
    with running("--seed", "3") as (process, url, redis_url), redis.Redis.from_url(redis_url) as client:
        board = board_when(url, lambda board: board["redis_up"])
        valkey = client.info()["process_id"]
        process.send_signal(stop)
        _, errors = process.communicate(timeout=60)
    assert (board["label"], len(board["figures"]["margins"])) == ("simulated market, seed 3", 55)
    assert process.returncode == 0
    assert errors.endswith("rejected: none\n")
    with pytest.raises(ProcessLookupError):
        os.kill(valkey, 0)


def test_files_are_played_and_their_rejects_counted(tmp_path):
    trades = tmp_path / "trades.csv"
    trades.write_text(
        "id,time,instrument,quantity,price,buyer,seller\n"
        "1,2024-05-06T10:00:00,X,100,10,A,B\n"
        "2,2024-05-06T10:01:00,X,-5,10,A,B\n"
        "3,2024-05-06T10:02:00,X,50,10,A,B\n"
    )
    with running(trades) as (process, url, _):
        board = board_when(url, lambda board: board["figures"]["margins"][0]["collateral"] > 0)
        process.terminate()
        _, errors = process.communicate(timeout=60)
    assert board["label"] == "recorded trades, collateral assumed"
    assert board["figures"]["margins"][0]["sigma"] == pytest.approx(1_500 * 0.03 * 0.94**0.5)
    assert errors.endswith("rejected: 1 invalid\n")


def test_seconds_ends_the_demo_with_success():
    result = CliRunner().invoke(crowdix, ["demo", "--port", "0", "--seconds", "0.2"])
    assert result.exit_code == 0
    assert "stopped after" in result.stderr


def test_port_in_use_ends_the_demo_with_advice(monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SystemExit) as stop:
        monkeypatch.setattr("sys.argv", ["crowdix", "demo", "--port", str(taken.getsockname()[1])])
        main()
    assert stop.value.code == 1
    assert capsys.readouterr().err.endswith("the port is in use; choose another with --port\n")
