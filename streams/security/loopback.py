"""Decides whether a host is reachable only from this machine."""

import ipaddress


def is_loopback(host: str) -> bool:
    """Returns whether `host` is a loopback address or "localhost".

    Names are not resolved, since whoever owns one can point it at 127.0.0.1.
    """
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
