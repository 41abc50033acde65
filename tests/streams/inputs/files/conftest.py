from pathlib import Path

import pytest

from streams.inputs.files import Inputs
from streams.inputs.files.timeline import history


class FileReading:
    """Reads contents as the files trades.csv, prices.csv and collateral.csv, and keeps what was said about them."""

    def __call__(self, trades, prices=None, collateral=None, timezone="UTC", **options):
        self.notes = []
        paths = [self._paths(*each) for each in (("trades", trades), ("prices", prices), ("collateral", collateral))]
        for kind in options.keys() & {"instruments", "rates", "positions", "dividends", "events"}:
            options[kind] = self._paths(kind, options[kind])
        self.history = history(Inputs(*paths, **options), timezone, self.notes.append)
        self.origins = [batch.origin(at) for batch in self.history for at in range(len(batch.events))]
        events = [event for batch in self.history for event in batch.events]
        assert len(events) == self.history.total
        return events

    def _paths(self, kind, content):
        if content is None:
            return ()
        if isinstance(content, Path):
            return (content,)
        Path(f"{kind}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return (Path(f"{kind}.csv"),)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return FileReading()
