"""Runs what docker-compose.yml runs on top of Kafka and Redis, except Grafana, from the same settings files."""

import secrets
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

from deploy.local.paging import Alertmanager, Pager, find_alertmanager
from deploy.local.ports import HOST
from deploy.local.programs import find_program
from deploy.local.prometheus import Prometheus
from deploy.local.service import StartFailed
from deploy.local.tether import spawn
from deploy.local.web import WebService

DEPLOY = Path(__file__).resolve().parents[1]
_CROWDIX = Path(sys.executable).with_name("crowdix")


class Ports(NamedTuple):
    """The ports of the stack's servers. None takes any free one."""

    crowdix_port: int | None = None
    prometheus_port: int | None = None
    alertmanager_port: int | None = None


class Crowdix(WebService):
    """A worker, started as `crowdix run` with `arguments`."""

    ready_path = "/readyz"

    def __init__(self, folder: Path, port: int | None, *, arguments: Sequence[str | Path]) -> None:
        super().__init__(folder, port)
        self.arguments = list(arguments)

    def _prepare(self) -> list[str | Path]:
        return [_CROWDIX, "run", "--host", HOST, "--port", str(self.port), *self.arguments]


def check_installed() -> None:
    """Raises `Missing` if Prometheus or Alertmanager is not installed, so that this shows before anything starts."""
    find_program("prometheus")
    find_alertmanager()


class Stack:
    """A worker, Prometheus, Alertmanager and the pager. `prometheus_edits` replace text in prometheus.yml."""

    def __init__(
        self, folder: Path, kafka: str, redis: str, ports: Ports, prometheus_edits: Mapping[str, str] | None = None
    ) -> None:
        self._folder = folder = folder.resolve()
        self._prometheus_edits = prometheus_edits or {}
        self._book: list[str | Path] = ["--config", DEPLOY / "crowdix.toml", "--kafka", kafka]
        self._running = ExitStack()
        self.token_file = folder / "http_token"
        """The file with the token that Prometheus sends. The worker requires it only if started with that option."""
        self.feed_log = folder / "feed.log"
        self.pager = Pager(folder / "pager")
        self.alertmanager = Alertmanager(
            folder / "alertmanager", ports.alertmanager_port, config=folder / "alertmanager.yml"
        )
        self.crowdix = Crowdix(folder / "crowdix", ports.crowdix_port, arguments=[*self._book, "--redis", redis])
        self.prometheus = Prometheus(folder / "prometheus", ports.prometheus_port, config=folder / "prometheus.yml")
        # Prometheus is the last to start and the first to stop, so that neither is paged as an outage.
        self.services = (self.pager, self.alertmanager, self.crowdix, self.prometheus)

    def start_feed(self, *arguments: str) -> subprocess.Popen[bytes]:
        """Starts `crowdix feed`, which sends the simulated market until the stack stops."""
        feed = self._running.enter_context(spawn([_CROWDIX, "feed", *self._book, *arguments], self.feed_log))
        self._running.callback(feed.kill)
        return feed

    def __enter__(self) -> Self:
        self._write_settings()
        with ExitStack() as starting:
            for service in self.services:
                starting.enter_context(service)
            self._running = starting.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def _write_settings(self) -> None:
        """Writes a new token, and copies of compose's settings files with the local addresses and paths."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self.token_file.touch(mode=0o600)
        self.token_file.write_text(secrets.token_hex(24))
        self._copy("alertmanager/alertmanager.yml", {"pager:8461": self.pager.address}, optional=True)
        local = {
            "127.0.0.1:8460": self.crowdix.address,
            "crowdix:8460": self.crowdix.address,
            "alertmanager:9093": self.alertmanager.address,
            "/etc/prometheus/rules.yml": str(DEPLOY / "prometheus/rules.yml"),
            "/run/secrets/http_token": str(self.token_file),
        }
        self._copy("prometheus/prometheus.yml", {**local, **self._prometheus_edits})

    def _copy(self, name: str, edits: Mapping[str, str], optional: bool = False) -> None:
        """Copies a settings file into the folder with `edits` made. Each must find its text, unless `optional`."""
        source = DEPLOY / name
        text = source.read_text()
        for old, new in edits.items():
            if old not in text and not optional:
                raise StartFailed(f"{source} must contain {old}, which the local stack replaces with its own")
            text = text.replace(old, new)
        (self._folder / source.name).write_text(text)
