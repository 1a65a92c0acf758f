"""Keeps other web sites away from the page, though they can all reach loopback through the browser."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, so that the page also works through an SSH tunnel.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")


def is_own_request(headers: Headers) -> bool:
    """Another `Host` is a site whose name was pointed at loopback; another `Origin` is a site's script."""
    host = headers.get("host", "")
    if not _OWN_HOST.fullmatch(host) or headers.get("origin", f"http://{host}") != f"http://{host}":
        return False
    is_followed_link = headers.get("sec-fetch-dest") == "document"
    return is_followed_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")


class OwnOriginOnly:
    """Refuses foreign requests and web sockets, and lets the page load nothing from outside but imagery."""

    def __init__(self, app: ASGIApp, image_origin: str) -> None:
        self._app = app
        # Vue compiles its templates in the browser, which takes inline scripts and eval.
        self._policy = (
            "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
            f"img-src 'self' data: {image_origin}; frame-ancestors 'none'"
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["content-security-policy"] = self._policy
            await send(message)

        if scope["type"] == "lifespan" or is_own_request(Headers(scope=scope)):
            await self._app(scope, receive, with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse("This page answers only to itself.\n", 403)(scope, receive, send)
