"""Templates, and the pages for what goes wrong."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from trialdraw.problems import Fault
from trialdraw.web.visits import Visit

STATIC = Path(__file__).with_name("static")
_HEADINGS = {403: "You cannot do that", 404: "Not found", 409: "That cannot be done now", 503: "Try again"}


def _local_time(moment: datetime, zone: str) -> str:
    local = moment.astimezone(ZoneInfo(zone))
    return f"{local.day} {local:%B %Y, %H:%M %Z}"


def subject_path(trial_id: str, subject_id: str) -> str:
    return f"/trials/{trial_id}/subjects/{quote(subject_id, safe='')}"


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["local_time"] = _local_time
_templates.globals |= {"subject_path": subject_path, "zip": zip}


def page(visit: Visit, template: str, *, faults: Iterable[Fault] = (), **context: Any) -> Response:
    """With faults, the page is a form that comes back with each error beside its field."""
    errors = {fault.field: fault.message for fault in faults}
    html = _templates.get_template(template).render(context, visit=visit, errors=errors)
    return visit.set_cookie(HTMLResponse(html, 422 if errors else 200))


def go_to(path: str, **query: str) -> Response:
    return RedirectResponse(f"{path}?{urlencode(query)}" if query else path, 303)


def problem_page(request: Request, status: int, message: str) -> Response:
    if status == 401:
        # Only pages can be gone back to, and the two enrolment forms post to their own address.
        back = request.method == "GET" or "trial_id" in request.path_params
        here = f"{quote(request.scope['path'])}?{request.url.query}".rstrip("?")
        return go_to("/sign-in", next=here) if back and here != "/" else go_to("/sign-in")
    html = _templates.get_template("problem.html").render(
        visit=getattr(request.state, "visit", None),
        errors={},
        heading=_HEADINGS.get(status, "Something went wrong"),
        message=message,
    )
    return HTMLResponse(html, status)
