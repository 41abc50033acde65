"""Gives all of pytest's worker processes one Kafka broker, since each broker costs about ten seconds to start.

The process that hands out the tests starts the broker before its workers, and stops it after them.
"""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import pytest

from deploy.local import Kafka, Missing

_ADDRESS = pytest.StashKey[str | None]()


def pytest_xdist_setupnodes(config):
    folder = Path(tempfile.mkdtemp(prefix="crowdix-kafka-"))
    config.add_cleanup(partial(shutil.rmtree, folder))
    broker = Kafka(folder)
    try:
        broker.start()
    except Missing:
        config.stash[_ADDRESS] = None  # Each worker then finds this out for itself, and says what to install.
    else:
        config.add_cleanup(broker.kill)
        config.stash[_ADDRESS] = broker.address


def pytest_configure_node(node):
    node.workerinput["kafka_address"] = node.config.stash[_ADDRESS]


def shared_address(config):
    """Returns the address of the shared broker, or None if this run has none."""
    return getattr(config, "workerinput", {}).get("kafka_address")
