"""Helpers that tests share."""

from deploy.local import free_port
from tests.support.requirements import require, skip_if_missing
from tests.support.waiting import eventually

__all__ = ["eventually", "free_port", "require", "skip_if_missing"]
