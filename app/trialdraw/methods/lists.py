"""Allocation from a list that was drawn up elsewhere."""

import numpy as np

from trialdraw.methods.interface import (
    Allocated,
    Draws,
    Event,
    Method,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
)

USED_UP = "The randomization list has no place left for this subject. Ask the trial's statistician to add to it."


class FromList(Method[Parameters]):
    """Each subject takes the next unused row of their stratum in an uploaded list."""

    name = "list"
    version = 1
    parameter_model = Parameters
    reads_list = True

    def tallies(self) -> dict[str, Tally]:
        return {"used": Tally(1)}

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        is_open = np.array([arm.open for arm in self.design.arms])
        row = state["used"][:, 0].astype(np.int64)
        arm = draws.listed(row)
        while (passed_over := (arm >= 0) & ~is_open[arm]).any():
            row = row + passed_over
            arm = draws.listed(row)
        certain = arm[:, None] == np.flatnonzero(is_open)
        return Proposal(certain.astype(float), notes={"row": (row + 1).astype(float)}, refusals={USED_UP: arm < 0})

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Allocated):
            state["used"][:, 0] = event.notes["row"]
