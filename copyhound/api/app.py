"""Builds the FastAPI application from the API's routes and the console."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.routing import compile_path

from backends.connections import Backends
from copyhound.api.conventions import PREFIX
from copyhound.api.headers import DEFAULT_HEADERS, DefaultHeaders
from copyhound.api.limits import MAX_UPLOAD_FILES
from copyhound.api.problems import EXPECTED, MEDIA_TYPE, Problem
from copyhound.api.routes import (
    bulk,
    cases,
    check,
    crawls,
    discovery,
    emails,
    events,
    evidence,
    exports,
    findings,
    hashes,
    imports,
    keys,
    leads,
    licenses,
    notices,
    own_parts,
    owner_details,
    owners,
    rebuilding,
    rejections,
    reports,
    settlements,
    supplied,
    system,
    undo,
    versions,
    webhooks,
    works,
)
from copyhound.api.services import Services
from copyhound.console.site import add_console, is_from_a_browser, problem_page

_DESCRIPTION = (
    "Send `Authorization: Bearer KEY`. An owner's key reaches that owner's records, and the operator's reaches all. "
    "Lists give `items` and `next_cursor`. Errors are RFC 9457 problem documents."
)


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Return the OpenAPI document, with FastAPI's error schemas replaced by this API's problem document."""
        if self.openapi_schema:
            return self.openapi_schema
        schema = super().openapi()
        models = schema["components"]["schemas"]
        del models["HTTPValidationError"], models["ValidationError"]
        models["Problem"] = Problem.model_json_schema(mode="serialization")
        content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
        for operation in (operation for path in schema["paths"].values() for operation in path.values()):
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = {"description": "Refused or failed", "content": content}
        return schema


def create_app(backends: Backends) -> FastAPI:
    app = _App(
        title="Copyhound",
        version=version("copyhound"),
        description=_DESCRIPTION,
        docs_url=None,  # FastAPI's pages load their scripts from a CDN. The console has its own at /docs.
        redoc_url=None,
        form_limits={"max_files": MAX_UPLOAD_FILES},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys((*EXPECTED, Exception), _answer_error),
    )
    app.state.services = Services(backends)
    app.add_middleware(DefaultHeaders)
    for module in (
        hashes,
        rebuilding,
        works,
        evidence,
        exports,
        versions,
        own_parts,
        settlements,
        findings,
        undo,
        rejections,
        cases,
        notices,
        supplied,
        reports,
        check,
        licenses,
        crawls,
        discovery,
        leads,
        webhooks,
        emails,
        events,
        imports,
        bulk,
        owners,
        owner_details,
        keys,
        system,
    ):
        app.include_router(module.router)
    app.include_router(system.probes)
    add_console(app)
    return app


async def _answer_error(request: Request, error: Exception) -> Response:
    problem = Problem.of(error)
    is_for_a_program = request.url.path.startswith((PREFIX, "/healthz", "/metrics", "/openapi.json"))
    response = (
        problem.response() if is_for_a_program and not is_from_a_browser(request) else problem_page(request, problem)
    )
    response.headers.update(DEFAULT_HEADERS)  # An unexpected error is answered outside the middleware.
    if problem.status == 405 and request.url.path.startswith(PREFIX):
        response.headers["Allow"] = _methods_at(request)
    return response


def _methods_at(request: Request) -> str:
    """Return every method allowed at the request's path. The router lists only those of the first matching route."""
    paths = request.app.openapi()["paths"]
    methods = {method for path in paths if compile_path(path)[0].match(request.url.path) for method in paths[path]}
    return ", ".join(sorted(methods)).upper()
