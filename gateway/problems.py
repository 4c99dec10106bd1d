"""Every error as an RFC 9457 problem document with a stable `code`."""

import math
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from stockpot import api, errors
from stockpot.errors import Problem, StockpotError
from stockpot.values import dotted
from stockpot.values.validation import explain

_STATUSES = {
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.TooFrequent: 429,
    errors.Unavailable: 503,
}

RESPONSES: dict[int | str, dict[str, Any]] = {
    statuses: {
        "description": "A problem document",
        "model": api.ProblemDocument,
        "content": {"application/problem+json": {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}},
    }
    for statuses in ("4XX", "5XX")
}


def problem(
    status: int, code: str, detail: str, problems: Sequence[Problem] = (), headers: Mapping[str, str] | None = None
) -> Response:
    title = HTTPStatus(status).phrase
    document = api.ProblemDocument(
        type="about:blank", title=title, status=status, detail=detail, code=code, errors=list(problems)
    )
    return Response(document.model_dump_json(), status, headers, "application/problem+json")


def install(app: FastAPI) -> None:
    @app.exception_handler(StockpotError)
    async def ours(_request: Request, error: StockpotError) -> Response:
        status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 422)
        problems = (
            error.problems if isinstance(error, errors.Invalid) else [Problem("", error.message)] * (status == 422)
        )
        headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status)
        if isinstance(error, errors.TooFrequent):
            headers = {"Retry-After": str(math.ceil(error.retry_after))}
        return problem(status, error.code, error.message, problems, headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        # A place begins with body, query or header, and may then name the kind of body: neither is a field.
        found = [
            {**each, "loc": tuple(part for part in each["loc"][1:] if part not in ("<recipe>", "<agent>"))}
            for each in error.errors()
        ]
        problems = [Problem(dotted(each["loc"]), explain(each, ())) for each in found]  # type: ignore[arg-type]
        return await ours(request, errors.Invalid(problems))

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        detail = f"{request.method} {request.url.path}: {error.detail}. The routes are listed at /openapi.json."
        return problem(error.status_code, code, detail, headers=error.headers)

    @app.exception_handler(Exception)
    async def unexpected(_request: Request, _error: Exception) -> Response:
        return problem(500, "internal_error", "Something went wrong in the gateway. Its log has the details.")
