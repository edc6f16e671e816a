"""Every refusal is `{"error": one line}`, with `field` where one parameter is to blame."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from boresight.errors import UserError
from workers.bus.connection import BacklogFull, Unavailable
from workers.bus.views import BadCursor


class Refused(Exception):
    def __init__(self, status: int, reason: str, field: str | None = None, headers: dict[str, str] | None = None):
        super().__init__(reason)
        self.status = status
        self.reason = reason
        self.field = field
        self.headers = headers

    def response(self) -> Response:
        body = {"error": f"{self.field}: {self.reason}", "field": self.field} if self.field else {"error": self.reason}
        return JSONResponse(body, self.status, self.headers)


def try_again(status: int, reason: str, after_s: int = 1) -> Refused:
    return Refused(status, reason, headers={"Retry-After": str(after_s)})


def explain_errors(app: FastAPI) -> None:
    async def respond(request: Request, error: Exception) -> Response:
        return _as_refusal(request, error).response()

    for kind in (Refused, UserError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, respond)


def _as_refusal(request: Request, error: Exception) -> Refused:
    match error:
        case Refused():
            return error
        case Unavailable():
            return try_again(429 if isinstance(error, BacklogFull) else 503, error.reason, error.retry_after_s)
        case BadCursor():
            return Refused(400, "not a version of this service's data; start again without it", "since")
        case UserError():
            return Refused(400, str(error))
        case RequestValidationError():
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
            return Refused(400, reason, str(first["loc"][-1]))
        case HTTPException(status_code=404):
            return Refused(404, "no such route; /docs lists them, and a slash within an id is written %2F")
        case HTTPException(status_code=405):
            return Refused(405, f"this route does not take {request.method}", headers=dict(error.headers or {}))
        case HTTPException():
            return Refused(error.status_code, error.detail)
        case ClientDisconnect():
            return Refused(400, "the connection closed before the body ended")
    return Refused(500, "the gateway failed; its log has the cause")
