"""Runs a method that enrols in cohorts."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from trialdraw.methods.doses.cohorts import STOPPED, InCohorts
from trialdraw.methods.interface import Floats, Proposal, SafetyObserved, State, Subjects
from trialdraw.methods.registry import AnyMethod
from trialdraw.simulation.cohort import Cohort, Flags, Respond
from trialdraw.simulation.engine import Chance, Progress, Run


class CohortRun(Run):
    """Outcomes come in once their cohort is full. A trial stops when its method does, and needs no approval."""

    method: InCohorts[Any]
    toxic: Callable[[int], Floats] | None = None
    """For a method with a safety outcome: whether this step's subjects have a toxicity. If unset, none has."""

    def advance(self, until: int | None = None, progress: Progress = lambda share: None) -> Self:
        subjects = self.cohort.shape[0]
        while self.enrolled < min(until or subjects, subjects) and self.running.any():
            self.wait(self.method.phase(self.state(0)).waiting)
            super().advance(self.enrolled + 1)
            progress(self.enrolled / subjects)
        if until is None:
            self.wait(np.ones_like(self.running))
        return self

    def wait(self, replicates: Flags) -> None:
        if self.method.safety_outcome:
            awaited = (self.outcomes.known_after > self.cohort.shape[0]) & (self.arms >= 0) & replicates
            for step in np.flatnonzero(awaited.any(axis=1)).tolist():
                taken = (self.arms[step, :, None] == np.arange(self.method.slots)) * awaited[step, :, None] * 1.0
                value = self.toxic(step) if self.toxic else np.zeros(len(taken))
                self.method.apply(
                    self.state(0), SafetyObserved(self.cohort.at(step), taken, value, np.ones(len(taken)))
                )
        super().wait(replicates)

    def _draw_outcomes(self, rows: slice) -> None:
        super()._draw_outcomes(rows)
        self.outcomes.known_after[rows] = self.cohort.shape[0] + 1

    def _propose(self, state: State, newcomers: Subjects, chance: Chance) -> Proposal:
        """Only for the trials that are running, or those that have stopped would be fitted again at every step."""
        running = self.running.copy()
        if not running.all():
            state = {name: entry[running] for name, entry in state.items()}
        proposal = self.method.propose(state, Subjects(int(running.sum()), {}, {}), chance)

        def for_all(values: Any) -> Any:
            spread = np.zeros((len(running), *values.shape[1:]), values.dtype)
            spread[running] = values
            return spread

        self.stop(for_all(proposal.refusals[STOPPED]))
        return Proposal(for_all(proposal.probabilities), {name: for_all(note) for name, note in proposal.notes.items()})


def run_of(method: AnyMethod, cohort: Cohort, chance_at: Callable[[int], Chance], respond: Respond | None) -> Run:
    return (CohortRun if isinstance(method, InCohorts) else Run)(method, cohort, chance_at, respond)
