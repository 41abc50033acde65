"""The HTTP side of a process: the live board, metrics, probes and the API."""

from streams.web.server import serve

__all__ = ["serve"]
