"""A method's fields, from the JSON Schema of its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from trialdraw.design import SITE, Design
from trialdraw.methods.registry import newest
from trialdraw.web.setup.groups import Group, Part
from trialdraw.web.setup.inputs import LEFT_OUT, Choice, Input, Json, Lines, Number, Numbers, Pairs, Tick, Ticks

Schema = Mapping[str, Any]
_EMPTY: Schema = {"array": [], "object": {}}


def parameter_fields(method: str, design: Design) -> Group:
    return fields_for(newest()[method].parameter_model.model_json_schema(), design)


def fields_for(schema: Schema, design: Design) -> Group:
    properties = _resolved(schema, schema.get("$defs", {}), depth=6).get("properties", {})
    parts = [_field(name, part, design, name in schema.get("required", [])) for name, part in properties.items()]
    return Group("method", "", parts)


def _resolved(part: Any, definitions: Schema, depth: int) -> Any:
    """With each reference in its place. A schema can refer to itself, so there is a limit."""
    if isinstance(part, list):
        return [_resolved(member, definitions, depth) for member in part]
    if not isinstance(part, dict) or not depth:
        return part
    referred = definitions.get(str(part.get("$ref")).rpartition("/")[2], {})
    whole = {name: value for name, value in referred.items() if name != "title"} | part
    return {name: _resolved(value, definitions, depth - 1) for name, value in whole.items()}


def _field(name: str, schema: Schema, design: Design, required: bool) -> Part:
    kinds = [kind for kind in schema.get("anyOf", []) if kind.get("type") != "null"]
    if nullable := len(kinds) == 1:
        schema = {**kinds[0], **schema}
    field = _by_type(name, schema, design, nullable=nullable)
    if isinstance(field, Group):
        return field
    # Emptying a list or a map whose default is shown must not bring the default back.
    empty = _EMPTY.get(schema.get("type", ""), LEFT_OUT) if "default" in schema else LEFT_OUT
    needed = "This is required." if required and not nullable else None
    return replace(field, default=schema.get("default"), blank=None if nullable else empty, needed=needed)


def _by_type(name: str, schema: Schema, design: Design, *, nullable: bool) -> Input | Group:
    label, hint = _label(name, schema), schema.get("description", "").replace("`", "")
    member = schema.get("items") or schema.get("additionalProperties")
    member = member if isinstance(member, dict) else {}
    match schema.get("type"), member.get("type"):
        case "boolean", _ if not nullable:
            return Tick(name, label, hint)
        case kind, _ if kind == "boolean" or "enum" in schema:
            options = _options(schema) if "enum" in schema else [(True, "Yes"), (False, "No")]
            return Choice(name, label, hint, [*options, (None, "Not set")] if nullable else options)
        case "integer" | "number" | "string", _:
            return _scalar(name, label, hint, schema)
        case "array", _ if "enum" in member:
            return Ticks(name, label, hint, _options(member))
        case "array", "string" if hint.lower().startswith("factors") and design.groups:
            return Ticks(name, label, hint, [(factor, factor) for factor in design.groups])
        case "array", "string":
            return Lines(name, label, f"{hint} Put each on a line of its own.")
        case "array", "integer" | "number" as kind:
            return Numbers(name, label, f"{hint} Put a comma between them.", whole=kind == "integer")
        case "object", "integer" | "number" | "string" if hint.lower().startswith("by factor") and not schema.get(
            "default"
        ):
            factors = [*(factor.name for factor in design.factors), SITE]
            return Group(name, label, [_scalar(factor, factor, None, member) for factor in factors], hint)
        case "object", "integer" | "number" | "string":
            return Pairs(name, label, f"{hint} One on each line, as name: value.", _scalar("", "", None, member))
    return Json(name, label, f"{hint} Write this as JSON.")


def _scalar(name: str, label: str, hint: str | None, schema: Schema) -> Input:
    if schema["type"] == "string":
        return Input(name, label, hint)
    lowest = schema.get("minimum", schema.get("exclusiveMinimum", -1))
    return Number(name, label, hint, whole=schema["type"] == "integer", signed=lowest < 0)


def _options(schema: Schema) -> list[tuple[Any, ...]]:
    return [(value, str(value)) for value in schema["enum"]]


def _label(name: str, schema: Schema) -> str:
    """Pydantic makes up a title from the name. A letter from a formula keeps its case."""
    words = name.replace("_", " ")
    if (title := schema.get("title", words.title())) != words.title():
        return str(title)
    return words if len(words) == 1 else words.capitalize()
