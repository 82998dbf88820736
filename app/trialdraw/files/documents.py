"""JSON, read strictly."""

import json
from typing import Any

from trialdraw.problems import Fault, Invalid

_DEEPEST_JSON = 20


def read_json(content: bytes) -> Any:
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
        _check_nested(document, _DEEPEST_JSON)
    except UnicodeDecodeError:
        raise Invalid(Fault("", "This is not valid JSON: it is not in UTF-8 or UTF-16.")) from None
    except (ValueError, RecursionError) as error:
        raise Invalid(Fault("", f"This is not valid JSON: {error}.")) from None
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = {}
    for name, value in pairs:
        if name in document:
            raise ValueError(f"{name[:100]!r} is given twice")
        document[name] = value
    return document


def _check_nested(value: Any, depth: int) -> None:
    if depth < 0:
        raise ValueError(f"it is nested more than {_DEEPEST_JSON} deep")
    if isinstance(value, str):
        value.encode()  # Half of a surrogate pair is valid JSON, but is not text.
    elif isinstance(value, dict | list):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_nested(part, depth - 1)
