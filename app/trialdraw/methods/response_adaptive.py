"""What the response-adaptive methods share: a burn-in, a floor, and running sums of the outcomes known so far."""

from abc import abstractmethod
from typing import ClassVar, TypeVar

import numpy as np
from pydantic import Field

from trialdraw.design import Design
from trialdraw.methods.chances import by_places, with_floor
from trialdraw.methods.interface import (
    Allocated,
    Counted,
    Draws,
    Event,
    Floats,
    Method,
    Observed,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
    Unsuitable,
)

_OPEN = (
    "In an open trial that adapts to outcomes, sites can tell from the allocations which arm is doing better, and "
    "can hold a subject back for it."
)
_OPEN_BLOCKS = "In an open trial, the end of each block of the burn-in can be guessed."


class AdaptiveParameters(Parameters):
    burn_in: int = Field(
        0, ge=0, le=1_000_000, title="Burn-in", description="Subjects in each stratum who go in blocks first."
    )
    block_size: int | None = Field(
        None, ge=2, le=100_000, description="Of the burn-in's blocks. Twice the ratio's sum, if left out."
    )
    floor: float = Field(0, ge=0, le=0.5, description="The lowest probability for any arm, after the burn-in.")


A = TypeVar("A", bound=AdaptiveParameters)


class ResponseAdaptive(Method[A]):
    reads_factors = False
    outcome_types: ClassVar[tuple[str, ...]] = ("binary",)

    def __init__(self, design: Design, parameters: A) -> None:
        super().__init__(design, parameters)
        self.outcome = design.outcomes[0]
        self.ratio = np.array(design.ratio, dtype=float)
        self.smallest = sum(design.ratio)
        self.block_size = parameters.block_size or 2 * self.smallest
        if self.block_size % self.smallest:
            reason = f"Must be a multiple of {self.smallest}, the sum of the ratio."
            raise Unsuitable("block_size", reason, self.block_size)
        if parameters.floor * self.slots > 1:
            raise Unsuitable("floor", f"With {self.slots} arms it can be at most 1/{self.slots}.", parameters.floor)

    @abstractmethod
    def probabilities(self, state: State) -> Floats:
        """After the burn-in, and before the floor."""

    def tallies(self) -> dict[str, Tally]:
        tallies = dict.fromkeys(["counts", "observed"], Tally(self.slots))
        if self.outcome.type == "binary":
            tallies["successes"] = Tally(self.slots)
        else:
            tallies |= dict.fromkeys(["sums", "squares"], Tally(2 * self.slots))
        return tallies | ({"left": Tally(self.slots)} if self.parameters.burn_in else {})

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        early = self._to_come(state) > 0
        if early.all():
            return Proposal(by_places(self._places_left(state), self.ratio))
        probabilities = with_floor(self.probabilities(state), self.parameters.floor)
        if early.any():
            probabilities = np.where(early, by_places(self._places_left(state), self.ratio), probabilities)
        return Proposal(probabilities)

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Allocated) and self.parameters.burn_in:
            state["left"][:] = (self._to_come(state) > 0) * (self._places_left(state) - event.taken)
        if isinstance(event, Counted):
            event.count_in(state["counts"])
        if isinstance(event, Observed):
            value = event.value[:, None]
            state["observed"][:] += event.taken
            if self.outcome.type == "binary":
                state["successes"][:] += event.taken * (value == (self.outcome.better == "higher"))
            else:
                _add_exactly(state["sums"], event.taken * value)
                _add_exactly(state["squares"], event.taken * value**2)

    def warnings(self, *, open_label: bool) -> list[str]:
        return ([_OPEN, _OPEN_BLOCKS] if self.parameters.burn_in else [_OPEN]) if open_label else []

    def _to_come(self, state: State) -> Floats:
        """(replicates, 1): how much of the burn-in."""
        to_come: Floats = self.parameters.burn_in - state["counts"].sum(axis=1, keepdims=True)
        return to_come

    def _places_left(self, state: State) -> Floats:
        """In the open block, or else in a new one. The last is cut short, to end with the burn-in."""
        sets = np.ceil(self._to_come(state).clip(1, self.block_size) / self.smallest)
        finished = state["left"].sum(axis=1, keepdims=True) == 0
        places: Floats = state["left"] + finished * sets * self.ratio
        return places


def rates(state: State) -> Floats:
    """Of success, pulled toward a half so that none is 0 or 1."""
    return (state["successes"] + 0.5) / (state["observed"] + 1)


def variances(state: State) -> Floats:
    """Each arm's sample variance: 0 until it has two outcomes that differ."""
    n = state["observed"]
    sums, squares = (np.add(*np.hsplit(state[name], 2)) for name in ("sums", "squares"))
    spread = squares - sums**2 / n.clip(1)
    return np.where((n >= 2) & (spread > 1e-13 * squares) & (squares > 0), spread / (n - 1).clip(1), 0.0)


def _add_exactly(entry: Floats, terms: Floats) -> None:
    """Knuth's two-sum: the entry's second half keeps what rounding takes from its first.

    Otherwise a mistyped 1e12, once corrected, would leave nothing of the other subjects' squares.
    """
    total, lost = np.hsplit(entry, 2)
    new = total + terms
    added = new - total
    lost += (total - (new - added)) + (terms - added)
    total[:] = new
