"""Keep other web sites away from a server on this machine.

Listening on 127.0.0.1 shuts out other machines, but not the pages that are open in the user's own browser. By default
Prefect allows every origin (CORS) and asks for no CSRF token, and whoever can call its API can have a runner execute
code. Stricter CORS settings alone would not do: a browser sends a form or opens a websocket without asking first, and a
site that points its own name at 127.0.0.1 (DNS rebinding) is not cross-origin at all.
"""

import re
from collections.abc import Iterable

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

_THIS_MACHINE = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # on any port, as through an SSH tunnel
_REFUSAL = "This server takes no requests from other web sites. Open it at the address that 'supplymix serve' printed."


class SameOriginOnly:
    """ASGI middleware that answers 403 to whatever a page of another site can make a browser send, except a link.

    `trusted_origins` are let in too, and their host names accepted, as for a reverse proxy. `*` is no origin.
    """

    def __init__(self, app: ASGIApp, trusted_origins: Iterable[str] = ()) -> None:
        self._app = app
        self._origins = {origin.strip().rstrip("/").lower() for origin in trusted_origins if "://" in origin}
        self._hosts = {origin.partition("://")[2] for origin in self._origins}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request on, or refuse it."""
        if scope["type"] == "lifespan" or self._allows(Headers(scope=scope), scope.get("method")):
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, this is a 403
        else:
            await PlainTextResponse(_REFUSAL, status_code=403)(scope, receive, send)

    def _allows(self, headers: Headers, method: str | None) -> bool:
        host = headers.get("host", "").lower()
        if not _THIS_MACHINE.fullmatch(host) and host not in self._hosts:
            return False
        if (origin := headers.get("origin")) is not None:
            return origin.lower() in {f"http://{host}", *self._origins}
        # An image, a script or a frame comes with no Origin. Programs send neither header.
        is_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
        return is_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
