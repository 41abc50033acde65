"""Real services for the tests, each started on first use, on a free port and in a temporary folder."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from deploy.local import Kafka, Prometheus, Redis
from riskcore.engine import warm_up
from tests.support import require, skip_if_missing
from tests.support.service import LiveBook
from tests.support.shared_broker import pytest_configure_node, pytest_xdist_setupnodes, shared_address  # noqa: F401

# A run must depend on neither luck, an earlier run, nor how long Numba takes to compile. Shrinking a failing
# history can take many minutes; --hypothesis-profile=default turns it on.
settings.register_profile(
    "crowdix",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("crowdix")
# Hypothesis also draws constants from whichever of our modules are imported, so its examples would depend on which
# tests the process ran before. It has no setting for that.
pytest.MonkeyPatch().setattr(providers, "is_local_module_file", lambda path: False)


def pytest_sessionstart():
    """Once, before any test's process. With a cold cache each worker would compile, and all at the same time."""
    warm_up()


@pytest.fixture(scope="session")
def kafka_address(pytestconfig: pytest.Config, tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """One broker for the whole run. Use topics of your own, and start your own broker to break one."""
    if address := shared_address(pytestconfig):
        yield address
    else:
        with skip_if_missing(), Kafka(tmp_path_factory.mktemp("kafka")) as broker:
            yield broker.address


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Redis]:
    """One Redis for the whole run. Use keys of your own."""
    with skip_if_missing(), Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def book(kafka_address: str, redis_server: Redis, tmp_path: Path) -> Iterator[LiveBook]:
    """A book of its own on those two. Its workers end with the test."""
    with LiveBook(kafka_address, redis_server.url, tmp_path) as live:
        yield live


@pytest.fixture
def prometheus(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Prometheus]]:
    """`prometheus("HOST:PORT", ...)` or `prometheus(config=FILE)` starts a server that lasts until the test ends."""
    require("prometheus")
    with ExitStack() as servers:

        def start(*targets: str, config: Path | None = None) -> Prometheus:
            folder = tmp_path_factory.mktemp("prometheus")
            return servers.enter_context(Prometheus(folder, targets=targets, config=config))

        yield start


@pytest.fixture(scope="session")
def chromium() -> Path:
    return require("chromium")


@pytest.fixture(scope="session")
def shared_data(pytestconfig: pytest.Config) -> Path:
    """Real market data. It is not part of the repository, so its absence is a skip even in CI."""
    folder = pytestconfig.rootpath.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real market data is not at {folder}")
    return folder
