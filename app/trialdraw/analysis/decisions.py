"""What a test decides at each look."""

from typing import Literal

import numpy as np

from trialdraw.analysis.numerics import Values
from trialdraw.problems import Fault, Invalid

Decision = Literal["continue", "reject", "futility", "accept"]


def decide(rejects: Values, futile: Values, *, looks: int) -> Values:
    """The last axis runs over the looks so far. Each is judged on its own, whatever the earlier ones said."""
    last = np.arange(np.shape(rejects)[-1]) == looks - 1
    return np.select([rejects, last, futile], ["reject", "accept", "futility"], "continue")


def refuse_surplus(field: str, stages: int, *, looks: int) -> None:
    if stages > looks:
        raise Invalid(Fault(field, f"There are {stages}, but the design has room for {looks}."))


def refuse_overrun(field: str, decisions: Values, *, binding: bool) -> None:
    for look, decision in enumerate(decisions[:-1], 1):
        if decision == "reject" or (decision == "futility" and binding):
            raise Invalid(Fault(field, f"The test ended at look {look} ({decision}). Leave out what came after."))
