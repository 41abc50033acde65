"""Identifies the user behind a request, and checks that the route is open to that user's role."""

import base64
import hmac
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streams.errors import InputError
from streams.security.loopback import is_loopback
from streams.security.secret import Secret
from streams.security.users import Role, User, Users, digest
from streams.web.answers import refusal

MIN_TOKEN_LENGTH = 16
USER = web.RequestKey("user", User)

_PROBES = ("/healthz", "/readyz")
_VIEWER = User("", "viewer")
# Basic makes a browser ask for the token, and send it in a header from then on.
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Crowdix", charset="UTF-8"'}
_ROLES = "open_to"

AnyHandler = TypeVar("AnyHandler", bound=Handler)


def open_to(*roles: Role) -> Callable[[AnyHandler], AnyHandler]:
    """Returns a decorator that opens a route to these roles only.

    A route without it is open to viewers and operators. A route that lets members in must itself take care to show each
    only its own figures.
    """

    def mark(handler: AnyHandler) -> AnyHandler:
        setattr(handler, _ROLES, roles)
        return handler

    return mark


open_to_all = open_to("viewer", "operator", "member")


@dataclass(frozen=True, kw_only=True)
class Access:
    """The options that say who may use the HTTP server."""

    token: Secret | None = None
    """A shared token, whose bearer is a viewer with no name."""
    users: Users | None = None
    """The named tokens and their roles."""
    without_token: bool = False
    """Whether to serve beyond loopback although there are no tokens."""
    operator: str | None = None
    """The name under which anyone on this machine acts as an operator. Allowed only with no tokens."""

    def guard(self, host: str) -> Middleware:
        """Returns the middleware that identifies and admits users, for a server that listens on `host`.

        Raises `InputError` if these options make it unsafe to listen there.
        """
        identify = self._by_token() if self.token or self.users else self._by_host(host)
        if self.operator and (self.token or self.users or not is_loopback(host)):
            raise InputError("--http-operator needs a loopback --host and no tokens; otherwise use --http-users")

        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            request[USER] = user = identify(request)
            if user.role not in getattr(request.match_info.handler, _ROLES, ("viewer", "operator")):
                raise refusal(web.HTTPForbidden, f"this is not open to the role {user.role}")
            if request.method not in ("GET", "HEAD") and _is_cross_origin(request):
                raise refusal(web.HTTPForbidden, "a page of another origin may not send this")
            return await handler(request)

        return guard

    def _by_token(self) -> Callable[[web.Request], User]:
        """Returns a function that identifies a request's user by its token, or raises 401. Probes need no token."""
        text = self.token.reveal() if self.token else None
        if text is not None and (len(text) < MIN_TOKEN_LENGTH or not text.isascii() or " " in text):
            raise InputError(
                f"the HTTP token must be {MIN_TOKEN_LENGTH} or more ASCII characters with no space; "
                "make one with `openssl rand -hex 32`"
            )
        # Digests are compared, so the time taken tells nothing of a token, not even its length.
        unnamed = digest(text.encode()) if text else ""

        def identify(request: web.Request) -> User:
            token = _offered_token(request)
            if request.path in _PROBES or hmac.compare_digest(digest(token), unnamed):
                return _VIEWER
            if self.users and len(token) >= MIN_TOKEN_LENGTH and (user := self.users.find(digest(token))):
                return user
            how = "send the token as `Authorization: Bearer TOKEN`, or in a browser as the password, with any user name"
            raise refusal(web.HTTPUnauthorized, how, headers=_CHALLENGE)

        return identify

    def _by_host(self, host: str) -> Callable[[web.Request], User]:
        """Returns a function that identifies a request's user on a server that has no tokens.

        Everyone is the same user. A server on loopback refuses a request that is addressed to any other host.
        """
        if not (is_loopback(host) or self.without_token):
            raise InputError(
                f"--host {host!r} would show members' positions to the network; "
                "set CROWDIX_HTTP_TOKEN or --http-token-file, or pass --http-without-token"
            )

        def identify(request: web.Request) -> User:
            # A web page can point its own name at 127.0.0.1 and read the answers, but its requests carry that name.
            if is_loopback(host) and not is_loopback(_asked_host(request)):
                raise refusal(web.HTTPForbidden, "without a token, ask for localhost or a loopback address")
            return User(self.operator, "operator") if self.operator else _VIEWER

        return identify


def _offered_token(request: web.Request) -> bytes:
    """Returns the request's bearer token or Basic password, or empty bytes if it has no well-formed one."""
    try:
        scheme, credentials = request.headers.get("Authorization", "").encode("ascii").split()
        if scheme.lower() == b"basic":
            return base64.b64decode(credentials, validate=True).partition(b":")[2]
    except ValueError:
        return b""
    return credentials if scheme.lower() == b"bearer" else b""


def _asked_host(request: web.Request) -> str:
    """Returns the host that the request is addressed to, or "" if that is malformed."""
    try:
        return request.url.host or ""
    except ValueError:
        return ""


def _is_cross_origin(request: web.Request) -> bool:
    """Returns whether a page of another origin has made a browser send this request.

    A browser adds its stored password to any page's request, but also names the page's origin in `Sec-Fetch-Site` or
    `Origin`. Other programs send neither header.
    """
    if site := request.headers.get("Sec-Fetch-Site"):
        return site != "same-origin"
    try:
        return "Origin" in request.headers and urlsplit(request.headers["Origin"]).netloc != request.host
    except ValueError:
        return True
