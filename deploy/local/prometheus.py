"""A Prometheus server, and instant queries against it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlencode

from deploy.local.programs import find_program
from deploy.local.web import WebService, direct


class PrometheusSample(NamedTuple):
    labels: dict[str, str]
    value: float


class Prometheus(WebService):
    """A server at `url`. It scrapes `targets` (HOST:PORT) each second as job `crowdix`, or follows a `config` file."""

    def __init__(
        self, folder: Path, port: int | None = None, *, targets: Sequence[str] = (), config: Path | None = None
    ) -> None:
        if targets and config:
            raise ValueError("give Prometheus targets or a config file, not both")
        super().__init__(folder, port)
        self.targets = list(targets)
        self.config = config

    def query(self, promql: str) -> list[PrometheusSample]:
        """Returns the expression's present value, with a sample for each series. Raises ValueError if it is refused."""
        try:
            with direct.open(f"{self.url}/api/v1/query?{urlencode({'query': promql})}", timeout=10) as response:
                data = json.load(response)["data"]
        except HTTPError as error:
            raise ValueError(f"Prometheus refused {promql!r}: {error.read().decode()}") from error
        match data["resultType"]:
            case "vector":
                return [PrometheusSample(series["metric"], float(series["value"][1])) for series in data["result"]]
            case "scalar":
                return [PrometheusSample({}, float(data["result"][1]))]
            case other:
                raise ValueError(f"{promql!r} gives a {other}; ask for an instant vector or a scalar")

    def _prepare(self) -> list[str | Path]:
        return [
            find_program("prometheus"),
            f"--config.file={self.config or self._write_config()}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            f"--web.listen-address={self.address}",
        ]

    def _write_config(self) -> Path:
        job = {"job_name": "crowdix", "static_configs": [{"targets": self.targets}]}
        config = self.folder / "prometheus.yml"
        # JSON is YAML.
        config.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
        return config
