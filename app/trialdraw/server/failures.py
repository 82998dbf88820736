"""Turns whatever goes wrong into a problem document, or a page."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from trialdraw.api.errors import as_invalid, problem_response
from trialdraw.logs import log
from trialdraw.problems import Fault, Problem
from trialdraw.web.rendering import problem_page

_UNEXPECTED = (
    "Something failed inside the service, and has been logged. It is safe to send the same request again: "
    "a subject is never randomized twice."
)
_ROUTING = {404: "There is nothing at this address.", 405: "This address does not take that HTTP method."}


def handle_failures(app: FastAPI) -> None:
    for kind in Problem, RequestValidationError, HTTPException, ClientDisconnect, Exception:
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    match error:
        case RequestValidationError():
            return await _handle(request, as_invalid(error))
        case Problem():
            if error.status == 500:
                log.error("%s", error, exc_info=error)
            elif error.status == 503:
                log.warning("%s", error)
            return _answer(request, error.status, str(error), error.faults)
        case HTTPException():
            response = _answer(request, error.status_code, _ROUTING.get(error.status_code, error.detail))
            response.headers.update(error.headers or {})
            return response
        case ClientDisconnect():
            return _answer(request, 400, "The request was cut short.")
    # Once this has been sent the server logs the error and hangs up, so a retry must not use this connection.
    response = _answer(request, 500, _UNEXPECTED)
    response.headers["Connection"] = "close"
    return response


def _answer(request: Request, status: int, message: str, faults: tuple[Fault, ...] = ()) -> Response:
    if request.scope["path"].startswith(("/api/", "/readyz", "/healthz")):
        return problem_response(status, message, faults)
    return problem_page(request, status, message)
