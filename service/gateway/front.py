"""What every request passes first."""

from starlette.types import ASGIApp, Receive, Scope, Send

from service.gateway.errors import Refused

MAX_HEAD_BYTES = 2**16


class Front:
    """Bounds the headers, answers HEAD as GET, and drops a closing slash.

    It never redirects, since behind a proxy the gateway knows neither its own scheme nor its own path.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # The server's own limit holds only for a head that arrives in pieces.
        size = len(scope["raw_path"]) + len(scope["query_string"]) + sum(len(a) + len(b) for a, b in scope["headers"])
        if size > MAX_HEAD_BYTES:
            refusal = Refused(
                400, f"the request line and headers are larger than the limit of {MAX_HEAD_BYTES:,} bytes"
            )
            await refusal.response()(scope, receive, send)
            return
        # A copy, as the server goes by its own to leave out the body.
        scope = {**scope, "is_head": scope["method"] == "HEAD"}
        if scope["is_head"]:
            scope["method"] = "GET"
        if scope["raw_path"].startswith((b"/v1/", b"/healthz", b"/metrics")):
            scope["raw_path"] = scope["raw_path"].removesuffix(b"/")
        await self._app(scope, receive, send)
