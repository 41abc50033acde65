"""Which brokers let us in, and why the others do not.

Both client libraries retry a refused password or certificate until their time is up, and then report only that they
could not connect. kafka-python spends all of that time on a frozen broker, if it tries that one first. One bare
connection to each broker tells at once.
"""

import asyncio
import ssl
from collections.abc import Mapping
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn

_SECONDS = 5
_STRAGGLER_SECONDS = 0.25


async def greet(options: Mapping[str, Any]) -> tuple[list[str], str | None]:
    """The servers that let us in promptly. With none, the cause and what to do, unless retrying may yet help."""
    settings = dict(options)
    servers = dict.fromkeys(settings.pop("bootstrap_servers"))
    attempts = {server: asyncio.ensure_future(_greet(server, settings)) for server in servers}
    cause = None
    try:
        for attempt in asyncio.as_completed(attempts.values()):
            if (error := await attempt) is None:
                await asyncio.wait(attempts.values(), timeout=_STRAGGLER_SECONDS)
                return [server for server, each in attempts.items() if each.done() and not each.result()], None
            cause = cause or _cause(error, options)
        return [], cause
    finally:
        for each in attempts.values():
            each.cancel()


async def _greet(server: str, settings: Mapping[str, Any]) -> Exception | None:
    try:
        ((host, port, _),) = collect_hosts([server])
        connection = await create_conn(host, port, request_timeout_ms=_SECONDS * 1000, **settings)
    except (OSError, errors.KafkaError, ValueError) as error:
        return error
    connection.close()
    return None


def _cause(error: BaseException, options: Mapping[str, Any]) -> str | None:
    mechanism, user = options.get("sasl_mechanism"), options.get("sasl_plain_username")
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
    return _cause(error.__cause__, options) if error.__cause__ else None
