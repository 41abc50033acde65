"""Finds out which brokers accept a connection, and why the others do not.

Both client libraries retry a refused password or certificate until their time is up, and then report only that they
could not connect. kafka-python spends all of that time on a frozen broker, if it tries that one first. One bare
connection to each broker gives the answer at once.
"""

import asyncio
import ssl
from collections.abc import Mapping
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn

_SECONDS = 5
"""How long a broker has to accept the connection, and to answer each request of the handshake."""
_STRAGGLER_SECONDS = 0.25
"""How much longer the other brokers are waited for, once one has accepted."""


async def probe_servers(options: Mapping[str, Any]) -> tuple[list[str], str | None]:
    """Connects to all the bootstrap servers of `options` at once, and returns those that accept promptly.

    If none accepts, the second value says why and what to do. It is None if a retry may yet help.
    """
    settings = dict(options)
    servers = dict.fromkeys(settings.pop("bootstrap_servers"))  # Without repeats, and in order.
    attempts = {server: asyncio.ensure_future(_try_to_connect(server, settings)) for server in servers}
    refusal = None
    try:
        for next_attempt in asyncio.as_completed(attempts.values()):
            error = await next_attempt
            if error is None:
                await asyncio.wait(attempts.values(), timeout=_STRAGGLER_SECONDS)
                accepting = [server for server, attempt in attempts.items() if attempt.done() and not attempt.result()]
                return accepting, None
            refusal = refusal or _describe_refusal(error, options)
        return [], refusal
    finally:
        for attempt in attempts.values():
            attempt.cancel()


async def _try_to_connect(server: str, settings: Mapping[str, Any]) -> Exception | None:
    """Opens a connection and closes it again. Returns the error, or None if the server accepted."""
    try:
        ((host, port, _),) = collect_hosts([server])
        connection = await create_conn(host, port, request_timeout_ms=_SECONDS * 1000, **settings)
    except (OSError, errors.KafkaError, ValueError) as error:
        return error
    connection.close()
    return None


def _describe_refusal(error: BaseException, options: Mapping[str, Any]) -> str | None:
    """Returns the words that follow "Kafka at HOST:PORT", or None if neither the error nor its cause is a refusal."""
    mechanism = options.get("sasl_mechanism")
    user = options.get("sasl_plain_username")
    match error:
        case ssl.SSLCertVerificationError():
            reason = error.verify_message.rstrip(".")
            return f"has a certificate that is not trusted ({reason}); check --kafka-ca and the host's name"
        case errors.SaslAuthenticationFailed():
            return f"refused the user name or password of {user!r} ({mechanism})"
        case errors.UnsupportedSaslMechanismError():
            return f"does not offer {mechanism}; check --kafka-mechanism"
        case errors.IllegalSaslStateError():
            return "takes no user name and password on this port; check --kafka"
        case ssl.SSLError() if "CERTIFICATE" in (error.reason or "") or "UNKNOWN_CA" in (error.reason or ""):
            return "wants a client certificate that it trusts; check --kafka-cert"
    return _describe_refusal(error.__cause__, options) if error.__cause__ else None
