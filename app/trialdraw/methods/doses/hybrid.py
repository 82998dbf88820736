"""After Chang and Chow: Bayesian allocation, and a frequentist test at the end."""

from typing import Annotated

import numpy as np
from pydantic import Field

from trialdraw.analysis.doses.sigmoid import posterior_means
from trialdraw.analysis.doses.toxicity import Cutoff, Target, and_above, too_toxic
from trialdraw.analysis.numerics import Values, ratio
from trialdraw.design import Design
from trialdraw.methods.doses.escalation import at
from trialdraw.methods.doses.supervised import Supervised, SupervisedParameters
from trialdraw.methods.interface import (
    Counted,
    Draws,
    Event,
    Observed,
    Proposal,
    SafetyObserved,
    State,
    Subjects,
    Tally,
    Unsuitable,
)
from trialdraw.validation import Label, match

_LEAST_UTILITY = 0.01


class HybridParameters(SupervisedParameters):
    first_dose: Label | None = Field(
        None, description="The highest arm that the first cohort can have; one more opens with each. All, if left out."
    )
    toxicity: Label | None = Field(None, description="The name of a second binary outcome, in which 1 is a toxicity.")
    toxicity_limit: Target = Field(0.3, description="A dose, and all above it, are closed if its rate is above this.")
    elimination_cutoff: Cutoff = Field(0.95, description="How sure that must be.")
    toxicity_weight: Annotated[float, Field(ge=0, le=100)] = Field(
        1, description="A dose's utility is its chance of success, less this many times its chance of a toxicity."
    )
    power: Annotated[float, Field(ge=0, le=10)] = Field(2, description="Shares go by the utilities to this power.")


class Hybrid(Supervised[HybridParameters]):
    """Dose ranging against a control: a Bayesian model shares doses out by their utility, and closes toxic ones."""

    name = "hybrid"
    version = 1
    parameter_model = HybridParameters
    lowest_level = 1

    def __init__(self, design: Design, parameters: HybridParameters) -> None:
        super().__init__(design, parameters)
        if design.control != 0:
            raise Unsuitable("name", "The control must be the first arm, and the doses follow it in rising order.")
        if parameters.first_dose is None:
            self.first = self.slots - 1
        elif self.first == 0:
            raise Unsuitable("first_dose", "This is the control. Name a dose above it.", parameters.first_dose)
        if parameters.toxicity:
            others = [outcome.name for outcome in design.outcomes[1:] if outcome.type == "binary"]
            self.safety_outcome = match("toxicity", parameters.toxicity, others, what="a second binary outcome")
            self.target = parameters.toxicity_limit
        if parameters.toxicity or parameters.first_dose or parameters.approve_escalation:
            self.needs_open_label = (
                "A stop for toxicity, a first dose or a wait for approval would tell sites which doses subjects had."
            )

    def tallies(self) -> dict[str, Tally]:
        """`reported` counts toxicity outcomes that are no longer awaited, and `assessed` those that are known."""
        return super().tallies() | dict.fromkeys(["successes", "reported", "assessed", "utility"], Tally(self.slots))

    def pending(self, state: State) -> Values:
        awaited = super().pending(state)
        return np.maximum(awaited, state["treated"] - state["reported"]) if self.safety_outcome else awaited

    def has_room(self, state: State) -> Values:
        return super().has_room(state) & ~self.closed(state)[:, 1] & (self.ceiling(state) >= self.current(state))

    def assessed(self, state: State) -> Values:
        return state["assessed"]

    def closed(self, state: State) -> Values:
        limits = self.parameters.toxicity_limit, self.parameters.elimination_cutoff
        return and_above(too_toxic(state["assessed"], state["toxicities"], *limits) & (np.arange(self.slots) > 0))

    def rule(self, state: State, current: Values) -> tuple[Values, Values]:
        return current + (at(state["evaluated"], current) > 0), self.closed(state)[:, 1]

    def responses(self, state: State) -> Values:
        return posterior_means(state["evaluated"], state["successes"])

    def utility(self, state: State, filling: Values) -> Values:
        """It stands for the whole of a cohort."""
        if filling.all():
            return state["utility"].copy()
        utility = self.responses(state)
        if self.safety_outcome:
            utility -= self.parameters.toxicity_weight * posterior_means(state["assessed"], state["toxicities"])
        return np.where(filling[:, None], state["utility"], utility)

    def shares(self, state: State, utility: Values, level: Values) -> Values:
        """The control keeps an even share, which the final test needs. The open doses divide the rest."""
        dose = np.arange(self.slots)
        is_open = (dose > 0) & (dose <= level[:, None]) & ~self.closed(state)
        weights = is_open * np.maximum(utility, _LEAST_UTILITY) ** self.parameters.power
        control = 1 / (1 + is_open.sum(axis=1, keepdims=True))
        return np.where(dose == 0, control, (1 - control) * ratio(weights, weights.sum(axis=1, keepdims=True)))

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        outlook = self.outlook(state)
        utility = self.utility(state, outlook.filling)
        notes = {"cohort": state["cohort"][:, 0] + ~outlook.filling, "level": outlook.level.astype(float)}
        shares = self.shares(state, utility, outlook.level)
        return Proposal(shares, notes | self.as_notes("utility", utility), outlook.refusals)

    def apply(self, state: State, event: Event) -> None:
        super().apply(state, event)
        if isinstance(event, Observed):
            success = event.value if self.design.outcomes[0].better == "higher" else 1 - event.value
            state["successes"][:] += event.taken * success[:, None]
        elif isinstance(event, SafetyObserved):
            state["approved"][:] = 0
            state["reported"][:] += event.taken
            state["assessed"][:] += event.taken * event.known[:, None]
            state["toxicities"][:] += event.taken * event.value[:, None]

    def start_cohort(self, state: State, first: Counted, starts: Values) -> None:
        super().start_cohort(state, first, starts)
        state["goal"][starts, 0] = self.places(state).sum(axis=1)[starts] + self.parameters.cohort_size
        state["level"][starts, 0] = first.notes.get("level", first.taken.argmax(axis=1))[starts]
        state["utility"][starts] = self.from_notes("utility", first.notes)[starts]

    def z(self, state: State) -> Values:
        """The score statistic of each dose against the control. 0 for the control, and for a dose that is closed."""
        n, successes = state["evaluated"], state["successes"]
        rates, pooled = ratio(successes, n), ratio(successes + successes[:, :1], n + n[:, :1])
        variance = pooled * (1 - pooled) * ratio(n + n[:, :1], n * n[:, :1])
        return ratio(rates - rates[:, :1], np.sqrt(variance)) * ~self.closed(state)

    def reason(self, state: State) -> str:
        shares = "The control keeps an even share, and the open doses divide the rest by their utility."
        return f"{self.closure(state)} {shares}".strip()

    def closure(self, state: State) -> str:
        if not (closed := self.closed(state)[0]).any():
            return ""
        code, limit, sure = self.codes[closed.argmax()], self.target, self.parameters.elimination_cutoff
        return f"{code} and all above it are closed: its toxicity is over {sure:.0%} sure to be above {limit:.0%}."
