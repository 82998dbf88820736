"""Reads the form for a connection. Each field is named by its place in the API's document, so faults find it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from trialdraw.connectors.schemas import NewConnection, OpenClinicaSettings, RedcapSettings, System
from trialdraw.design import Design
from trialdraw.problems import Fault, Invalid, listed
from trialdraw.validation import parse, quoted
from trialdraw.web.visits import Visit


def read_connection(visit: Visit, system: System, design: Design, *, paused: bool) -> NewConnection:
    form = {name: value.strip() for name, value in visit.fields if value.strip()}
    settings: dict[str, Any] = {}
    if system == "webhook":
        settings = {"url": form.get("webhook.url", ""), "events": visit.ticked("webhook.events")}
    else:
        for name in (RedcapSettings if system == "redcap" else OpenClinicaSettings).model_fields:
            if f"{system}.{name}" in form:
                settings[name] = form[f"{system}.{name}"]
        settings["sites"] = _pairs(form, f"{system}.sites")
        settings["factors"] = _sources(form, f"{system}.factors", [factor.name for factor in design.factors])
        settings["eligibility"] = _sources(form, f"{system}.eligibility", [one.name for one in design.eligibility])
        if "add_sites" in settings:
            settings["add_sites"] = True
    about = {name: form[name] for name in ("name", "redcap_token") if name in form}
    return parse(NewConnection, about | {"paused": paused, system: settings})


def beside_fields(visit: Visit) -> tuple[Fault, ...]:
    """A fault in one line of a box belongs to the box."""

    def moved(fault: Fault) -> Fault:
        field = next((name for name in visit.form if fault.field.startswith(f"{name}.")), fault.field)
        allowed = f" Allowed: {listed(fault.allowed)}." if fault.allowed else ""
        return replace(fault, field=field, message=fault.message + allowed, allowed=None)

    return tuple(map(moved, visit.faults))


def _sources(form: Mapping[str, str], part: str, names: list[str]) -> dict[str, Any]:
    return {
        name: {"field": form[f"{part}.{name}.field"], "values": _pairs(form, f"{part}.{name}.values")}
        for name in names
        if f"{part}.{name}.field" in form
    }


def _pairs(form: Mapping[str, str], field: str) -> dict[str, str]:
    """A line for each, written as REDCap writes a field's choices."""
    pairs: dict[str, str] = {}
    for line in filter(str.strip, form.get(field, "").splitlines()):
        theirs, comma, ours = (part.strip() for part in line.partition(","))
        if not (theirs and comma and ours):
            raise Invalid(Fault(field, f"{quoted(line)} must be two things with a comma between them."))
        if theirs in pairs:
            raise Invalid(Fault(field, f"{quoted(theirs)} is there twice."))
        pairs[theirs] = ours
    return pairs
