"""Puts the gateway together."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema
from starlette.types import ASGIApp

from boresight.messages import MODELS
from service.gateway.access import Guard
from service.gateway.backend import Backend
from service.gateway.errors import explain_errors
from service.gateway.front import Front
from service.gateway.metrics import Metered
from service.gateway.models import PROBLEMS
from service.gateway.options import GatewayOptions
from service.gateway.parameters import EscapedPaths
from service.gateway.routes import (
    conjunctions,
    elements,
    events,
    findings,
    messages,
    operation,
    pages,
    sensors,
    stream,
    tasking,
    tracks,
    upkeep,
)

_DOCS_FILES = "static-offline-docs"
_DESCRIPTION = """Sightings in, tracks out. Units are SI and radians, the frame is GCRF, and times are UTC.

Where keys are set, a POST needs the write key and a GET the read key. A missing or wrong key gets 401, and the
other key 403. Without keys, a request gets 403 if it comes from another site's page, or if its `Host` is not loopback,
which stops DNS rebinding.

Every GET can be a HEAD. Each JSON reply has an `ETag` for `If-None-Match`. `start` and `end` are both included. An id
in a path is percent-encoded; the ids `.` and `..` are `%2E` and `%2E%2E`, which a browser will not send. The request
line and headers may have 64 KiB."""


def create_app(backend: Backend, options: GatewayOptions) -> ASGIApp:
    api = FastAPIOffline(
        title="boresight",
        version=version("boresight"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        static_url=f"/{_DOCS_FILES}",
        # Every address is relative, so that all works under any path of a proxy.
        servers=[{"url": "."}],
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses=PROBLEMS,
    )
    api.state.backend = backend
    about_tracks = tracks, elements, conjunctions, tasking, upkeep
    for routes in (messages, *about_tracks, sensors, events, findings, stream, operation, pages):
        api.include_router(routes.router)
    api.add_api_route("/docs", _docs_page, include_in_schema=False)
    api.add_api_route("/docs/", lambda: RedirectResponse("../docs"), include_in_schema=False)
    explain_errors(api)
    _complete_openapi(api)

    app: ASGIApp = Guard(api, options)
    if options.allowed_origins:
        app = CORSMiddleware(
            app,
            allow_origins=options.allowed_origins,
            allow_methods=["GET", "POST"] if options.has_keys else ["GET"],
            allow_headers=["Authorization", "Content-Type", "Content-Encoding", "If-None-Match", "Last-Event-ID"],
            expose_headers=["ETag", "Retry-After", "Content-Disposition"],
        )
    return Front(EscapedPaths(Metered(app, backend.metrics)))


def _docs_page() -> Response:
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="boresight",
        swagger_js_url=f"{_DOCS_FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{_DOCS_FILES}/swagger-ui.css",
        swagger_favicon_url="static/icon.svg",
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )


def _complete_openapi(api: FastAPI) -> None:
    """Add what FastAPI cannot see: the messages, which are decoded without it, and the keys, which `Guard` checks."""
    describe_routes = api.openapi

    def describe() -> dict[str, Any]:
        description = describe_routes()
        models = [(model, "validation") for model in MODELS.values()]
        _, schemas = models_json_schema(models, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
        description["components"]["schemas"] |= schemas["$defs"]
        description["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        description["security"] = [{}, {"key": []}]
        return description

    api.openapi = describe  # type: ignore[method-assign]
