"""Reading a form about one subject."""

from collections.abc import Callable

from trialdraw.problems import Fault, Invalid
from trialdraw.web.visits import Visit


def group(visit: Visit, name: str) -> dict[str, str]:
    """The fields called `name.something` that were filled in."""
    named = (
        (field.removeprefix(f"{name}."), value.strip()) for field, value in visit.fields if field.startswith(f"{name}.")
    )
    return {field: value for field, value in named if value}


def check_all(*checks: Callable[[], object]) -> None:
    """Find the faults in every field at once, so that nobody is sent back twice."""
    faults: list[Fault] = []
    for check in checks:
        try:
            check()
        except Invalid as invalid:
            faults += invalid.faults
    if faults:
        raise Invalid(*faults)
