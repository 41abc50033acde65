"""What all routes share: access to the figures, parsing of requests, and JSON responses and errors."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from typing import TypeVar
from zoneinfo import ZoneInfo

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from riskcore.bounds import FIRST_YEAR, LAST_YEAR
from streams.errors import CrowdixError
from streams.history.figures import NotKept
from streams.sinks.backend import BookBackend
from streams.sinks.monitor import Monitor, Publication
from streams.web.analyst import Analyst, Busy, NoBook

MONITOR = web.AppKey("monitor", Monitor)
ANALYST = web.AppKey("analyst", Analyst)

Value = TypeVar("Value")


def answer(content: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")


def refusal(
    kind: type[web.HTTPException], error: str, headers: Mapping[str, str] | None = None, **more: object
) -> web.HTTPException:
    """Returns an HTTP error to raise, whose JSON body has `error` and any further fields."""
    text = msgspec.json.encode({"error": error} | more).decode()
    return kind(text=text, content_type="application/json", headers=headers)


@web.middleware
async def explain_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turns the exceptions that any route may raise into HTTP errors with a JSON body."""
    try:
        return await handler(request)
    except NoBook:
        monitor = request.app[MONITOR]
        error = "this process has no current figures"
        raise refusal(web.HTTPServiceUnavailable, error, book=monitor.book, state=monitor.state) from None
    except Busy:
        error = "too many questions are waiting; try again"
        raise refusal(web.HTTPTooManyRequests, error, headers={"Retry-After": "1"}) from None
    except NotKept as error:
        raise refusal(web.HTTPNotFound, str(error)) from None
    except CrowdixError as error:
        raise refusal(web.HTTPGatewayTimeout, str(error)) from None


def latest(request: web.Request) -> Publication:
    """Returns the latest publication. Raises `NoBook` unless this process is the active engine."""
    if (publication := request.app[MONITOR].latest) is None:
        raise NoBook
    return publication


def backend(request: web.Request) -> BookBackend:
    """Returns the book's history and the way to send it events. Raises `NoBook` if this process has none."""
    if (found := request.app[MONITOR].backend) is None:
        raise NoBook
    return found


async def body(request: web.Request, decoder: "msgspec.json.Decoder[Value]", what: str) -> Value:
    """Decodes the request's JSON body, or raises 400 or 413. `what` names the expected content in the error."""
    try:
        return decoder.decode((await request.read()).removeprefix(b"\xef\xbb\xbf"))
    except web.HTTPRequestEntityTooLarge as error:
        text = msgspec.json.encode({"error": f"the body is larger than {request.client_max_size} bytes"}).decode()
        error.content_type = "application/json"
        error.text = text
        raise
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise refusal(web.HTTPBadRequest, f"the body is not {what}: {error}") from None


class Query:
    """A request's query parameters. Whatever is malformed raises 400.

    So does a parameter that is not among `known`: if a misspelt one were ignored, the caller would take the answer for
    that of another question.
    """

    def __init__(self, request: web.Request, *known: str) -> None:
        self._request = request
        for name in sorted(request.query.keys() - set(known)):
            others = f"use {', '.join(known)}" if known else "this route takes none"
            raise refusal(web.HTTPBadRequest, f"there is no parameter {name!r}; {others}")

    def all(self, name: str) -> list[str]:
        return self._request.query.getall(name, [])

    def one(self, name: str, parse: Callable[[str], Value], form: str) -> Value | None:
        """Returns the parsed value of a parameter that may be given once, or None. `form` describes a valid value."""
        if len(texts := self.all(name)) > 1:
            raise refusal(web.HTTPBadRequest, f"{name} is given twice")
        try:
            return parse(texts[0]) if texts else None
        except (ValueError, OverflowError):
            raise refusal(web.HTTPBadRequest, f"{name}={texts[0]!r} is not {form}") from None

    def choice(self, name: str, *choices: str) -> str:
        """Returns the parameter's value, which must be one of `choices`. The first of them is the default."""
        return self.one(name, lambda text: choices[choices.index(text)], " or ".join(choices)) or choices[0]

    def count(self, name: str, least: int, most: int) -> int | None:
        """Returns the parameter as a whole number from `least` to `most` inclusive, or None if it is absent."""

        def parse(text: str) -> int:
            return least + range(least, most + 1).index(int(text))

        return self.one(name, parse, f"a whole number from {least} to {most}")

    def time(self, name: str, on_a_date: dt.time | None = None) -> dt.datetime | None:
        """Returns the parameter as a time, in the book's zone unless it has an offset, or None if it is absent.

        A date alone is accepted only if `on_a_date` gives the time of day to take for it.
        """
        zone = ZoneInfo(latest(self._request).settings.timezone)

        def parse(text: str) -> dt.datetime:
            # A plus that was not escaped arrives as a space.
            time = dt.datetime.fromisoformat(re.sub(r"(:\d\d[.\d]*) (\d\d:?\d\d)$", r"\1+\2", text))
            is_date = len(text) <= len("2026-05-04")
            if (is_date and on_a_date is None) or not FIRST_YEAR <= time.year <= LAST_YEAR:
                raise ValueError
            time = dt.datetime.combine(time, on_a_date) if is_date and on_a_date is not None else time
            return time.replace(tzinfo=time.tzinfo or zone)

        return self.one(name, parse, f"a {'date or a ' * (on_a_date is not None)}time such as 2026-05-04T10:31")
