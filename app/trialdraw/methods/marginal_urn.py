"""Wei's marginal urn."""

import numpy as np
from pydantic import Field

from trialdraw.design import Design
from trialdraw.methods import chances
from trialdraw.methods.interface import Counted, Draws, Event, Method, Proposal, State, Subjects, Tally, Unsuitable
from trialdraw.methods.restricted import UrnParameters


class MarginalUrnParameters(UrnParameters):
    alpha: float = Field(1, ge=0, le=1e6, description="Each arm's balls at the start.")


class MarginalUrn(Method[MarginalUrnParameters]):
    """Each level has an urn, and the subject draws from the most unbalanced of theirs."""

    name = "marginal_urn"
    version = 1
    parameter_model = MarginalUrnParameters
    equal_slots = True

    def __init__(self, design: Design, parameters: MarginalUrnParameters) -> None:
        super().__init__(design, parameters)
        if not design.factors:
            raise Unsuitable("name", "This method needs a factor. Declare one, or use urn.", self.name)
        for factor in design.factors:
            if not factor.groups:
                raise Unsuitable("name", f"{factor.name} has no levels to give urns to. Give it cutpoints.", self.name)

    def tallies(self) -> dict[str, Tally]:
        return {name: Tally(self.slots, (name,)) for name in self.design.groups}

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        urns = [self.parameters.shares(counts) for counts in state.values()]
        widest = chances.is_lowest(np.array([-np.ptp(urn, axis=1) for urn in urns]).T)
        return Proposal(chances.in_proportion(np.sum([urn.T * widest[:, j] for j, urn in enumerate(urns)], axis=0).T))

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Counted):
            for counts in state.values():
                event.count_in(counts)
