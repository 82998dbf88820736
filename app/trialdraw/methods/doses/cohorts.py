"""What every dose-finding method does: fill a cohort, wait for its outcomes, and then decide on the next."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from trialdraw.analysis.numerics import Values
from trialdraw.design import Design
from trialdraw.methods.interface import (
    Counted,
    Event,
    Floats,
    Method,
    Missed,
    Observed,
    Parameters,
    State,
    Tally,
    Unsuitable,
)
from trialdraw.methods.registry import newest

# Blinded people read these, so they name no dose and give no cause.
WAITING = (
    "Enrolment is waiting for the outcomes of the last cohort. Nobody was randomized. It goes on once each is "
    "recorded, or recorded as missing if the subject cannot be evaluated."
)
STOPPED = "This trial's dose finding has stopped, so nobody else can join. Ask the trial manager."

Size = Annotated[int, Field(ge=1, le=1000)]


class CohortParameters(Parameters):
    cohort_size: Size = Field(3, description="Subjects who are treated before the next decision.")
    size: Size | None = Field(
        None, description="Stop after this many who can be evaluated. The trial's own size also counts those replaced."
    )


class Phase(NamedTuple):
    """Each replicate is in one."""

    filling: Values
    waiting: Values
    complete: Values
    """It has reached its size."""
    deciding: Values


C = TypeVar("C", bound=CohortParameters)


class InCohorts(Method[C]):
    """A subject who is marked in error, or whose outcome is missing, gives up their place, and so is replaced."""

    reads_factors = False
    never_restarts = True

    def __init__(self, design: Design, parameters: C) -> None:
        super().__init__(design, parameters)
        self.codes = [arm.code for arm in design.open_arms]
        if design.strata:
            raise Unsuitable("name", "Dose finding takes no strata. Register a trial for each group.", self.name)
        if max(design.ratio) > 1:
            raise Unsuitable("name", "Dose finding sets each dose's share itself. Give every arm the same ratio.")
        if design.open_arms != design.arms[: self.slots]:
            raise Unsuitable("name", "The arms are doses, in rising order, so none can be open above a closed one.")

    def tallies(self) -> dict[str, Tally]:
        """`cohort` is the last one's number, and `goal` the count of places that fills it."""
        by_dose = dict.fromkeys(["treated", "missed", "evaluated"], Tally(self.slots))
        return by_dose | {"cohort": Tally(1), "goal": Tally(1)}

    def places(self, state: State) -> Floats:
        return state["treated"] - state["missed"]

    def pending(self, state: State) -> Values:
        """At each dose."""
        return self.places(state) - state["evaluated"]

    def has_room(self, state: State) -> Values:
        return self.places(state).sum(axis=1) < state["goal"][:, 0]

    def phase(self, state: State) -> Phase:
        full = self.places(state).sum(axis=1) >= (self.parameters.size or np.inf)
        filling = self.has_room(state) & ~full
        waiting = ~filling & self.pending(state).any(axis=1)
        return Phase(filling, waiting, full & ~waiting, ~(filling | waiting | full))

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Counted):
            # A correction counts an earlier subject again, and one from paper has no cohort. Neither starts one.
            if "cohort" in event.notes:
                latest = (event.taken.sum(axis=1) > 0) & (event.notes["cohort"] >= state["cohort"][:, 0])
                if (starts := latest & self.starts_cohort(state, event)).any():
                    self.start_cohort(state, event, starts)
                    state["cohort"][starts, 0] = event.notes["cohort"][starts]
            event.count_in(state["treated"])
        elif isinstance(event, Missed):
            state["missed"][:] += event.taken
        elif isinstance(event, Observed):
            state["evaluated"][:] += event.taken

    def starts_cohort(self, state: State, event: Counted) -> Values:
        return event.notes["cohort"] > state["cohort"][:, 0]

    @abstractmethod
    def start_cohort(self, state: State, first: Counted, starts: Values) -> None:
        """Set the goal, and whatever else lasts for a cohort, in the replicates where one `starts`."""

    def as_notes(self, what: str, by_dose: Floats) -> dict[str, Floats]:
        return {f"{what}:{code}": by_dose[:, dose] for dose, code in enumerate(self.codes)}

    def from_notes(self, what: str, notes: Mapping[str, Floats]) -> Floats:
        """0 for a dose that has been added since."""
        return np.column_stack([notes.get(f"{what}:{code}", 0 * notes["cohort"]) for code in self.codes])


def finds_dose(design: Design) -> bool:
    """It needs no parameters, so blinded pages can ask."""
    return issubclass(newest().get(design.method.name, object), InCohorts)
