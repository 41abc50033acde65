"""kafka-python's admin client, with retries for a cluster in which a broker is down."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from kafka import errors

from streams.service.kafka.failures import WRITE_TIMEOUT_SECONDS

_RETRY_SECONDS = 0.2


class Admin:
    """Offers the methods of `KafkaAdminClient`, and retries them. Call only those that are safe to repeat.

    That client sends each request to any broker that the cluster lists, remembers coordinators that have moved, and
    never tries twice. After a transient failure, this one repeats the call with a new client, for
    `WRITE_TIMEOUT_SECONDS`.
    """

    def __init__(self, connect: Callable[[], Any]) -> None:
        self._connect = connect
        self._client = connect()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call_with_retries, method)

    def close(self) -> None:
        self._client.close()

    def _call_with_retries(self, method: str, *arguments: Any, **options: Any) -> Any:
        deadline = time.monotonic() + WRITE_TIMEOUT_SECONDS
        while True:
            try:
                return getattr(self._client, method)(*arguments, **options)
            except (errors.RetriableError, errors.UnknownBrokerIdError) as error:
                if isinstance(error, errors.UnknownTopicOrPartitionError) or time.monotonic() > deadline:
                    raise
            self._client.close()
            time.sleep(_RETRY_SECONDS)
            self._client = self._connect()
