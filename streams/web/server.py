"""The HTTP server, with its probes, metrics and static files."""

import errno
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import resources

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware
from prometheus_client.aiohttp import make_aiohttp_handler

from streams.errors import CrowdixError
from streams.sinks.metrics import registry
from streams.sinks.monitor import Monitor, Status
from streams.web import actions, api, board, past
from streams.web.access import USER, Access, open_to_all
from streams.web.analyst import Analyst
from streams.web.answers import ANALYST, MONITOR, explain_failures

logger = logging.getLogger(__name__)
# aiohttp logs a request that it cannot parse with the offending line, which may be the one with the token.
logger.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))

_READY = (Status.ACTIVE, Status.STANDBY, Status.INGESTING)
_STATIC = resources.files(__package__) / "static"
_FILES = {
    "/": ("board.html", "text/html"),
    "/board.css": ("board.css", "text/css"),
    **{f"/{file.name}": (file.name, "text/javascript") for file in _STATIC.iterdir() if file.name.endswith(".js")},
}
_HEADERS = {
    # A cached figure is a stale one, and positions are confidential.
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}


@asynccontextmanager
async def serve(monitor: Monitor, host: str, port: int, access: Access | None = None) -> AsyncIterator[str]:
    """Serves `monitor` for as long as the block runs, and gives the board's URL. Port 0 takes any free port."""
    application = make_application(monitor, (access or Access()).guard(host))
    runner = web.AppRunner(application, logger=logger, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise CrowdixError(f"cannot listen on {host}:{port}: {_cause(error)}") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
        application[ANALYST].close()


def make_application(monitor: Monitor, guard: Middleware) -> web.Application:
    """Returns the application with all its routes, each behind `guard`."""
    application = web.Application(middlewares=[guard, explain_failures])
    application[MONITOR] = monitor
    application[ANALYST] = Analyst(monitor)
    application.on_response_prepare.append(_add_headers)
    application.add_routes(web.get(path, _file(*file)) for path, file in _FILES.items())
    application.router.add_get("/healthz", _health)
    application.router.add_get("/readyz", _readiness)
    application.router.add_get("/metrics", _metrics)
    application.add_routes([*api.routes, *past.routes, *actions.routes, *board.routes])
    return application


async def _health(_: web.Request) -> web.Response:
    return web.json_response({"alive": True})


async def _readiness(request: web.Request) -> web.Response:
    monitor = request.app[MONITOR]
    state = monitor.state
    return web.json_response({"book": monitor.book, "state": state}, status=200 if state in _READY else 503)


@open_to_all
async def _metrics(request: web.Request) -> web.StreamResponse:
    await request.app[ANALYST].refresh()
    return await make_aiohttp_handler(registry(request.app[MONITOR], request[USER].member))(request)


def _file(name: str, content_type: str) -> Handler:
    """Returns a handler that serves one static file, which is read only once."""
    content = (_STATIC / name).read_bytes()

    @open_to_all
    async def send(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=content_type, charset="utf-8")

    return send


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if USER in request and request[USER].role == "operator":
        # A page that framed the board could trick an operator into pressing its buttons. A viewer's may be framed.
        response.headers["Content-Security-Policy"] += "; frame-ancestors 'none'"


def _cause(error: OSError) -> str:
    """Returns why the server could not listen, in words for the user."""
    if error.errno == errno.EADDRINUSE:
        return "the port is in use; choose another with --port"
    return os.strerror(error.errno) if error.errno in errno.errorcode and error.errno else str(error)
