"""A third-party method that goes wrong in whichever way the subject's factor `fault` says."""

import numpy as np

from trialdraw.methods import Allocated, Method, Parameters, Proposal, Tally

PROBABILITIES = {"short": [0.5, 0.4], "negative": [1.5, -0.5], "nan": [np.nan, 1], "shape": [0.5, 0.25, 0.25]}
FAULTS = ["none", "propose", "apply", "writes", "state", *PROBABILITIES]


class Faulty(Method[Parameters]):
    """Fails on request."""

    name = "faulty"
    version = 1
    parameter_model = Parameters

    def tallies(self):
        return {"counts": Tally(2)}

    def propose(self, state, subjects, draws):
        fault = FAULTS[subjects.levels["fault"][0]]
        if fault == "propose":
            raise ValueError(self.design.arms[0].name)
        if fault == "writes":
            state["counts"] += 1
        return Proposal(np.array([PROBABILITIES.get(fault, [0.5, 0.5])]))

    def apply(self, state, event):
        fault = FAULTS[event.subjects.levels["fault"][0]]
        if fault == "apply":
            raise ValueError(self.design.arms[0].name)
        if fault == "state":
            state["counts"][:] = np.nan
        if isinstance(event, Allocated):
            event.count_in(state["counts"])
