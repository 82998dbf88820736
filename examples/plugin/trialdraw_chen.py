"""A whole plugin: typed parameters, the state that it keeps, and two pure steps."""

import numpy as np
from pydantic import Field

from trialdraw.methods import (
    Counted,
    Design,
    Draws,
    Event,
    Method,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
    Unsuitable,
)


class ChenParameters(Parameters):
    p: float = Field(2 / 3, ge=0.5, lt=1, description="The chance of the smaller arm, within the limit.")
    limit: int = Field(3, ge=1, description="The largest difference between the arms.")


class Chen(Method[ChenParameters]):
    """Chen's biased coin, which also never lets the arms differ by more than a limit."""

    name = "chen"
    version = 1
    parameter_model = ChenParameters
    restricted = True

    def __init__(self, design: Design, parameters: ChenParameters) -> None:
        super().__init__(design, parameters)
        if design.ratio != [1, 1]:
            raise Unsuitable("name", "This is defined only for two arms in an equal ratio.")

    def tallies(self) -> dict[str, Tally]:
        return {"counts": Tally(self.slots)}

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        behind = state["counts"][:, ::-1] - state["counts"]
        p = np.where(abs(behind) >= self.parameters.limit, 1, self.parameters.p)
        return Proposal(0.5 + np.sign(behind) * (p - 0.5))

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Counted):
            event.count_in(state["counts"])
