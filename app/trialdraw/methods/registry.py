"""Finds methods, built-in and third-party alike, through the `trialdraw.methods` entry point."""

import json
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationError

from trialdraw.analysis.trial_test import check_plan
from trialdraw.design import Design
from trialdraw.methods.interface import Method
from trialdraw.problems import CannotStart, Fault, Invalid, Unavailable, faults_under
from trialdraw.validation import faults_of, match

AnyMethod = Method[Any]


@cache
def installed() -> dict[str, dict[int, type[AnyMethod]]]:
    """Every method, by name and then by version."""
    methods: dict[str, dict[int, type[AnyMethod]]] = {}
    for entry in entry_points(group="trialdraw.methods"):
        try:
            method = entry.load()
            versions = methods.setdefault(method.name, {})
            known = versions.setdefault(method.version, method)
        except Exception as error:
            raise CannotStart(f"The method plugin {entry.value} does not load: {error!r}.") from error
        if known is not method:
            raise CannotStart(f"Two plugins claim version {method.version} of {method.name}. Remove one.")
    return dict(sorted(methods.items()))


def newest() -> dict[str, type[AnyMethod]]:
    return {name: versions[max(versions)] for name, versions in installed().items()}


def build_method(design: Design, version: int | None = None) -> AnyMethod:
    """The design's method: the newest, or the version that a trial started on."""
    name = design.method.name
    if version is not None and version not in installed().get(name, {}):
        raise Unavailable(f"This trial needs version {version} of the method {name}, which is not installed.")
    if version is None:
        check_plan(design)
    with faults_under("design.method"):
        name = match("name", name, installed(), what="an installed method")
        method = newest()[name] if version is None else installed()[name][version]
        return method(design, _parameters(method, design))


def build_without_list(design: Design) -> AnyMethod:
    """For a use outside any trial."""
    if (method := build_method(design)).reads_list:
        message = "Only a trial has a list. Name the method that the list was made by."
        raise Invalid(Fault("design.method.name", message, method.name))
    return method


def _parameters(method: type[AnyMethod], design: Design) -> Any:
    try:
        # Strictly, as JSON: true is not a weight, and "0.8" is not a probability.
        return method.parameter_model.model_validate_json(json.dumps(design.method.parameters), strict=True)
    except ValidationError as error:
        raise Invalid(*faults_of(error.errors())) from None


def spelt_out(method: AnyMethod) -> Design:
    """The method's design with every default filled in, as it is stored."""
    choice = {"name": method.name, **method.parameters.model_dump(mode="json")}
    return Design.model_validate(method.design.model_dump() | {"method": choice})
