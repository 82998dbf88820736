"""3+3, BOIN and continual reassessment: each cohort has one dose, and 1 is a toxicity."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trialdraw.analysis.doses import boin, crm
from trialdraw.analysis.doses.three_plus_three import Confirm
from trialdraw.analysis.doses.toxicity import NO_DOSE, Cutoff, and_above, highest, nearest
from trialdraw.analysis.numerics import Values
from trialdraw.design import Design
from trialdraw.methods.doses.supervised import Estimates, S, Supervised, SupervisedParameters
from trialdraw.methods.interface import Counted, Draws, Event, Observed, Proposal, State, Subjects, Unsuitable


def at(by_dose: Values, dose: Values) -> Values:
    return by_dose[np.arange(len(dose)), dose]


class Escalation(Supervised[S]):
    choice_rule: ClassVar[str]
    """In words."""

    def has_room(self, state: State) -> Values:
        """A cohort ends early if its dose is closed, or the committee goes lower."""
        current = self.current(state)
        allowed = ~at(self.closed(state), current) & (self.ceiling(state) >= current)
        return allowed & (at(self.places(state), current) < state["goal"][:, 0])

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        outlook = self.outlook(state)
        certain = np.maximum(outlook.level, 0)[:, None] == np.arange(self.slots)
        return Proposal(certain.astype(float), {"cohort": state["cohort"][:, 0] + ~outlook.filling}, outlook.refusals)

    def apply(self, state: State, event: Event) -> None:
        super().apply(state, event)
        if isinstance(event, Observed):
            state["toxicities"][:] += event.taken * event.value[:, None]

    def starts_cohort(self, state: State, event: Counted) -> Values:
        """A history from elsewhere may change its dose where this method would not have."""
        return super().starts_cohort(state, event) | (event.taken.argmax(axis=1) != self.current(state))

    def start_cohort(self, state: State, first: Counted, starts: Values) -> None:
        """It brings its dose up to a whole number of cohorts, which counts those from paper and makes up for losses."""
        super().start_cohort(state, first, starts)
        dose, size = first.taken.argmax(axis=1), self.parameters.cohort_size
        state["level"][starts, 0] = dose[starts]
        state["goal"][starts, 0] = (at(self.places(state), dose)[starts] // size + 1) * size

    def rule(self, state: State, current: Values) -> tuple[Values, Values]:
        wanted, ends = self.move(state["evaluated"], state["toxicities"], current)
        return np.minimum(wanted, current + (at(state["evaluated"], current) > 0)), ends

    def choice(self, state: State) -> Values:
        """The dose to carry forward if the trial ended now."""
        return np.minimum(self.choose(state["evaluated"], state["toxicities"]), self.ceiling(state))

    @abstractmethod
    def move(self, n: Values, toxic: Values, current: Values) -> tuple[Values, Values]:
        """The dose that is wanted next, and whether to stop instead. No more than one step up is taken."""

    @abstractmethod
    def choose(self, n: Values, toxic: Values) -> Values: ...

    def warnings(self, *, open_label: bool) -> list[str]:
        return ["Sites can work out the next dose from the outcomes. Dose escalation conceals nothing."]

    def _seen(self, state: State) -> tuple[int, int, str]:
        [dose] = self.current(state)
        n, toxic = int(state["evaluated"][0, dose]), int(state["toxicities"][0, dose])
        return n, toxic, f"{toxic} of {n} had a toxicity at {self.codes[dose]}."


class RuleParameters(SupervisedParameters):
    cohort_size: Literal[3] = Field(3, description="Always 3.")
    confirm: Confirm = True


class ThreePlusThree(Escalation[RuleParameters]):
    """Dose escalation in threes: go up after no toxicity, treat three more after one, and go down after two."""

    name = "three_plus_three"
    version = 1
    parameter_model = RuleParameters
    choice_rule = "3+3 chooses the highest dose that has passed and is not closed."

    def closed(self, state: State) -> Values:
        return self._failed(state["evaluated"], state["toxicities"])

    def move(self, n: Values, toxic: Values, current: Values) -> tuple[Values, Values]:
        top = highest(~self._failed(n, toxic))
        return current + at(self._passed(n, toxic), current), (current >= top) & (self.choose(n, toxic) == top)

    def choose(self, n: Values, toxic: Values) -> Values:
        return highest((n >= 6 if self.parameters.confirm else self._passed(n, toxic)) & ~self._failed(n, toxic))

    def _failed(self, n: Values, toxic: Values) -> Values:
        """Two in six; or a third, if the committee has sent more than six to a dose."""
        return and_above((toxic >= 2) & (3 * toxic >= n))

    def _passed(self, n: Values, toxic: Values) -> Values:
        return (n >= 6) | ((n >= 3) & (toxic == 0))

    def reason(self, state: State) -> str:
        n, toxic, seen = self._seen(state)
        if at(self.closed(state), self.current(state))[0]:
            return f"{seen} Two toxicities close a dose, and all above it."
        if self._passed(n, toxic):
            return f"{seen} A dose passes with none in three, or at most one in six."
        return f"{seen} It takes six, with at most one toxicity, to pass this dose."


class BoinParameters(SupervisedParameters, boin.Interval):
    pass


class Boin(Escalation[BoinParameters]):
    """Dose escalation that holds the current dose's rate of toxicity within an interval around a target."""

    name = "boin"
    version = 1
    parameter_model = BoinParameters
    choice_rule = "Of the doses that were tried and not closed, BOIN chooses the one estimated nearest the target."

    def __init__(self, design: Design, parameters: BoinParameters) -> None:
        super().__init__(design, parameters)
        self.target = parameters.target

    def closed(self, state: State) -> Values:
        return and_above(self.parameters.eliminates(state["evaluated"], state["toxicities"]))

    def move(self, n: Values, toxic: Values, current: Values) -> tuple[Values, Values]:
        step = self.parameters.step(at(n, current), at(toxic, current)) * (at(n, current) > 0)
        return np.maximum(current + step, 0), False

    def choose(self, n: Values, toxic: Values) -> Values:
        return self.parameters.choice(n, toxic)

    def estimates(self, state: State) -> Estimates:
        n = state["evaluated"]
        rising = np.where(n > 0, boin.estimates(n, state["toxicities"], n > 0), np.nan)
        return super().estimates(state)._replace(rate=rising)

    def reason(self, state: State) -> str:
        n, toxic, seen = self._seen(state)
        up, down = self.parameters.limits
        if at(self.closed(state), self.current(state))[0]:
            sure = f"{self.parameters.elimination_cutoff:.0%}"
            return f"{seen} A dose is closed, with all above it, once it is over {sure} sure to be above the target."
        return (
            f"{seen} That is {toxic / max(n, 1):.1%}. BOIN goes up at {up:.1%} or less, and down at {down:.1%} or more."
        )


class CrmParameters(SupervisedParameters, crm.Model):
    stop_cutoff: Cutoff = Field(0.95, description="Stop once the lowest dose is this sure to be above the target.")


class Crm(Escalation[CrmParameters]):
    """Dose escalation by continual reassessment: a Bayesian model finds the dose nearest a target rate of toxicity."""

    name = "crm"
    version = 1
    parameter_model = CrmParameters
    choice_rule = "The model chooses the dose nearest the target, up to the highest tried, unless all are too toxic."

    def __init__(self, design: Design, parameters: CrmParameters) -> None:
        super().__init__(design, parameters)
        self.target = parameters.target
        if len(parameters.skeleton) != len(design.arms):
            raise Unsuitable("skeleton", f"Give one for each arm: {len(design.arms)}.", parameters.skeleton)

    def move(self, n: Values, toxic: Values, current: Values) -> tuple[Values, Values]:
        return np.where(n.any(axis=1), self._best(n, toxic, n >= 0), current), False

    def choose(self, n: Values, toxic: Values) -> Values:
        """Never a dose above all that were tried."""
        return self._best(n, toxic, np.arange(self.slots) <= highest(n > 0)[:, None])

    def _best(self, n: Values, toxic: Values, allowed: Values) -> Values:
        posterior = self._posterior(n, toxic)
        best = nearest(self.parameters.rates(posterior.mean)[:, : self.slots], self.parameters.target, allowed)
        return np.where(posterior.lowest_too_toxic > self.parameters.stop_cutoff, NO_DOSE, best)

    def _posterior(self, n: Values, toxic: Values) -> crm.Posterior:
        closed_arms = (0, 0), (0, len(self.design.arms) - self.slots)
        return self.parameters.posterior(np.pad(n, closed_arms), np.pad(toxic, closed_arms))

    def estimates(self, state: State) -> Estimates:
        posterior = self._posterior(state["evaluated"], state["toxicities"])
        parts = self.parameters.rates(posterior.mean), *self.parameters.limits(posterior)
        return Estimates(*(part[:, : self.slots] for part in parts))

    def reason(self, state: State) -> str:
        n, toxic, seen = state["evaluated"], state["toxicities"], self._seen(state)[2]
        if (best := self._best(n, toxic, n >= 0)[0]) == NO_DOSE:
            chance = self._posterior(n, toxic).lowest_too_toxic[0]
            return f"{seen} The model is {chance:.1%} sure that even the lowest dose is above the target."
        rate = self.estimates(state).rate[0, best]
        words = f"{seen} The model puts {self.codes[best]} nearest the target, at {rate:.1%}."
        return f"{words} No dose is skipped on the way up." if best > self.current(state)[0] + 1 else words
