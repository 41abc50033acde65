"""TCP ports on the loopback address."""

import secrets
import socket

HOST = "127.0.0.1"

# Below the kernel's ephemeral range, so that no outgoing connection takes a service's port while it restarts.
_CANDIDATES = range(20_000, 32_000)
_handed_out: set[int] = set()


def is_free(port: int) -> bool:
    """Whether a server could listen on the port now."""
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        return False
    return True


def is_listening(port: int) -> bool:
    """Whether something accepts connections on the port."""
    try:
        socket.create_connection((HOST, port), timeout=1).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    """Returns a free port that this process has not been given before."""
    for _ in _CANDIDATES:
        # Not `random`: test runs that seed it alike would race for the same ports.
        port = secrets.choice(_CANDIDATES)
        if port not in _handed_out and is_free(port):
            _handed_out.add(port)
            return port
    raise OSError(f"no free port from {_CANDIDATES[0]} to {_CANDIDATES[-1]} on {HOST}")
