"""Complete randomization."""

import numpy as np

from trialdraw.methods.interface import Draws, Method, Parameters, Proposal, State, Subjects


class Complete(Method[Parameters]):
    """Each subject is allocated in the design's ratio, whatever came before."""

    name = "complete"
    version = 1
    parameter_model = Parameters
    restricted = True

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        ratio = np.array(self.design.ratio)
        return Proposal(np.outer(ratio / ratio.sum(), np.ones(subjects.replicates)).T)
