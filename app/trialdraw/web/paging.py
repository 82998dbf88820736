"""Long lists, newest first, a page at a time."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Query

from trialdraw.web.visits import Visit

ROWS = 50
Before = Annotated[int | None, Query(ge=0, lt=2**31)]


def paged(visit: Visit, found: Sequence[tuple[int, object]]) -> dict[str, Any]:
    """A template's `rows`, and the address of the `older` ones. `found` has positions, and one row more if it can."""
    older = visit.request.url.include_query_params(before=found[ROWS - 1][0]) if len(found) > ROWS else None
    return {"rows": [row for _, row in found[:ROWS]], "older": older and f"?{older.query}"}
