"""kafka-python's admin client, fit for a cluster in which a broker is down."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from kafka import errors

from streams.service.kafka.failures import PATIENCE_SECONDS

_RETRY_SECONDS = 0.2


class Admin:
    """Has the methods of `KafkaAdminClient`. Call only those that may be repeated.

    That client sends each request to any broker that the cluster lists, remembers coordinators that have moved, and
    never tries twice. This makes a call again, with a new client, after a failure that is known to pass.
    """

    def __init__(self, connect: Callable[[], Any]) -> None:
        self._connect, self._client = connect, connect()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)

    def close(self) -> None:
        self._client.close()

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return getattr(self._client, method)(*arguments, **options)
            except (errors.RetriableError, errors.UnknownBrokerIdError) as error:
                if isinstance(error, errors.UnknownTopicOrPartitionError) or time.monotonic() > deadline:
                    raise
            self._client.close()
            time.sleep(_RETRY_SECONDS)
            self._client = self._connect()
