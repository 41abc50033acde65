"""Finds the Redis server to write to: the one in the URL, or the primary that its sentinels currently name.

redis-py's own Sentinel client asks only when it connects. An old primary that is still up after a failover would keep
that connection and take its writes, while readers of the new one saw nothing. So the sentinels are asked every time.
"""

import logging

from redis.asyncio import Redis
from redis.exceptions import AuthenticationError, ConnectionError, NoPermissionError, RedisError

from streams.sinks.redis_server import RedisServer
from streams.sinks.redis_url import RedisNode

logger = logging.getLogger(__name__)


class Primary:
    """Holds a client of the current primary, and replaces it after a failover."""

    def __init__(self, server: RedisServer, timeout_seconds: float) -> None:
        self._server = server
        self._timeout_seconds = timeout_seconds
        self._sentinels = [_SentinelClient(server, node, timeout_seconds) for node in server.parsed.sentinels]
        self._node: RedisNode | None = None
        """The primary that the sentinels last named. Always None without sentinels."""
        self._client: Redis | None = None

    async def client(self) -> Redis:
        """Returns a client of the current primary. Call it again for each write, since the primary may change."""
        node = await self._ask_sentinels() if self._sentinels else None
        if self._client is None or node != self._node:
            former = self._client
            self._client = self._server.client(self._timeout_seconds, node)
            self._node = node
            if former is not None:
                logger.info("The primary of Redis at %s is now %s", self._server.address, node)
                await former.aclose()
        return self._client

    async def close(self) -> None:
        for sentinel in self._sentinels:
            await sentinel.close()
        if self._client is not None:
            await self._client.aclose()

    async def _ask_sentinels(self) -> RedisNode:
        """Asks the sentinels in turn, and returns the first primary that one names. Raises if none names any."""
        failures = []
        for sentinel in list(self._sentinels):
            try:
                return await sentinel.primary()
            except (RedisError, OSError) as error:
                failures.append(f"{sentinel.node}: {error}")
                # It moves to the back, so that a frozen sentinel does not cost every write a timeout.
                self._sentinels.append(self._sentinels.pop(0))
        raise ConnectionError(f"no sentinel names a primary ({'; '.join(failures)})")


class _SentinelClient:
    """A client of one sentinel.

    It sends Redis's user and password only if the sentinel asks for them, because one without a password refuses any.
    """

    def __init__(self, server: RedisServer, node: RedisNode, timeout_seconds: float) -> None:
        self.node = node
        self._service = server.parsed.service
        self._clients = [server.client(timeout_seconds, node, db=0, username=None, password=None)]
        """A client without the credentials, and one with them if there are any. The first is the one in use."""
        if server.has_password:
            self._clients.append(server.client(timeout_seconds, node, db=0))

    async def primary(self) -> RedisNode:
        """Returns the primary that the sentinel names. If it refuses one client, switches to the other."""
        try:
            return await self._ask()
        except (AuthenticationError, NoPermissionError):
            if len(self._clients) == 1:
                raise
        self._clients.reverse()
        return await self._ask()

    async def close(self) -> None:
        for client in self._clients:
            await client.aclose()

    async def _ask(self) -> RedisNode:
        answer = await self._clients[0].execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)
        if not answer:
            raise ConnectionError(f"it watches no service named {self._service!r}")
        host, port = answer
        return RedisNode(host.decode(), int(port))
