"""Sticks, coins and urns: methods that need nothing but the arms' counts."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from trialdraw.design import SITE, Design
from trialdraw.methods import chances
from trialdraw.methods.interface import (
    Counted,
    Draws,
    Event,
    Floats,
    Method,
    P,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
    Unsuitable,
)


class ByCounts(Method[P]):
    restricted = True
    equal_slots = True
    by: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def probabilities(self, counts: Floats) -> Floats: ...

    def tallies(self) -> dict[str, Tally]:
        return {"counts": Tally(self.slots, self.by)}

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        return Proposal(self.probabilities(state["counts"]))

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Counted):
            event.count_in(state["counts"])

    def warnings(self, *, open_label: bool) -> list[str]:
        if getattr(self.parameters, "p", None) == 1:
            return [chances.DETERMINISTIC]
        if getattr(self.parameters, "limit", None) == 1:
            return ["A limit of 1 is the smallest blocks by another name: a known arm gives away others. Raise it."]
        return super().warnings(open_label=open_label)


class StickParameters(Parameters):
    limit: int = Field(3, ge=1, le=1000, description="The largest difference between two arms' counts.")


class BigStick(ByCounts[StickParameters]):
    """Pure chance, among the arms that keep the counts within a limit of each other."""

    name = "big_stick"
    version = 1
    parameter_model = StickParameters

    def probabilities(self, counts: Floats) -> Floats:
        # Only an imported history can be so far out that no arm is within the limit.
        within = chances.range_after(counts) <= self.parameters.limit
        return chances.in_proportion(within | (chances.is_lowest(counts) & ~within.any(axis=1, keepdims=True)))


class Zelen(BigStick):
    """The big stick, inside each site."""

    name = "zelen"
    by = (SITE,)


class BlockUrnParameters(Parameters):
    limit: int = Field(2, ge=1, le=1000, description="How many sets of the ratio the urn starts with.")


class BlockUrn(ByCounts[BlockUrnParameters]):
    """Zhao and Weng's urn: a block that is refilled as soon as a balanced set has been drawn from it."""

    name = "block_urn"
    version = 1
    parameter_model = BlockUrnParameters
    equal_slots = False

    def probabilities(self, counts: Floats) -> Floats:
        ratio = np.array(self.design.ratio)
        sets = np.floor(counts / ratio).min(axis=1)
        return chances.by_places(np.outer(ratio, self.parameters.limit + sets).T - counts, ratio)


class EfronParameters(Parameters):
    p: float = Field(2 / 3, gt=0, le=1, description="The chance of the smallest arm.")
    allow_deterministic: bool = Field(False, description="Accept a `p` of 1, which leaves nothing to chance.")


class Efron(ByCounts[EfronParameters]):
    """A coin that is biased toward the smallest arm."""

    name = "efron"
    version = 1
    parameter_model = EfronParameters

    def __init__(self, design: Design, parameters: EfronParameters) -> None:
        super().__init__(design, parameters)
        chances.check_p(parameters.p, self.slots, allow_deterministic=parameters.allow_deterministic)

    def probabilities(self, counts: Floats) -> Floats:
        return chances.best_gets(counts, self.parameters.p)


class AdaptiveCoinParameters(Parameters):
    rho: float = Field(1, ge=0, le=40, description="How hard the coin pulls. 0 is complete randomization.")


class AdaptiveCoin(ByCounts[AdaptiveCoinParameters]):
    """Wei's and Smith's coin for two arms, whose bias grows with the imbalance and fades with the trial's size."""

    name = "adaptive_coin"
    version = 1
    parameter_model = AdaptiveCoinParameters

    def __init__(self, design: Design, parameters: AdaptiveCoinParameters) -> None:
        if design.ratio != [1, 1]:
            raise Unsuitable("name", "This is defined only for two arms in an equal ratio. Try urn.", self.name)
        super().__init__(design, parameters)

    def probabilities(self, counts: Floats) -> Floats:
        return chances.in_proportion(counts[:, ::-1] ** self.parameters.rho)


class UrnParameters(Parameters):
    alpha: float = Field(0, ge=0, le=1e6, description="Each arm's balls at the start.")
    beta: float = Field(1, ge=0, le=1e6, description="The balls that an allocation adds to each other arm.")

    def shares(self, counts: Floats) -> Floats:
        return chances.in_proportion(self.alpha + self.beta * (counts.sum(axis=1, keepdims=True) - counts))


class Urn(ByCounts[UrnParameters]):
    """Wei's urn: each allocation adds balls for the other arms."""

    name = "urn"
    version = 1
    parameter_model = UrnParameters

    def probabilities(self, counts: Floats) -> Floats:
        return self.parameters.shares(counts)
