"""Runs a method down many trials side by side, one subject at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialdraw.methods.allocator import TOLERANCE, check_probabilities
from trialdraw.methods.interface import Allocated, Floats, Integers
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.cohort import Cohort, Table

_BATCH_BYTES = 400_000_000
_WIDEST_BATCH = 4096  # Wider, and one step's arrays no longer fit in the processor's cache.
_REPORT_EVERY = 64

Arms = NDArray[np.int8]
Progress = Callable[[float], object]
"""Is told the share that is done. To stop the work, it raises."""


class Chance:
    """One step's draws. `uniform` gives a label's numbers, from 0 up to 1, one for each replicate."""

    def __init__(self, uniform: Callable[[str], Floats]) -> None:
        self._uniform = uniform
        self._drawn: dict[str, Floats] = {}

    def uniform(self, label: str) -> Floats:
        if label not in self._drawn:
            self._drawn[label] = self._uniform(label)
        return self._drawn[label]

    def choose(self, label: str, options: int) -> Integers:
        return (self.uniform(label) * options).astype(np.int64)

    def listed(self, row: Integers) -> Integers:
        return np.full_like(row, -1)


def random_chance(rng: np.random.Generator, replicates: int) -> Callable[[int], Chance]:
    return lambda step: Chance(lambda label: rng.random(replicates))


@dataclass(frozen=True)
class Allocations:
    """Both are (subjects, replicates)."""

    arms: Arms
    """As indexes into the open arms."""
    forced: NDArray[np.bool_]
    """Where only one arm was possible."""


def allocate(
    method: AnyMethod, cohort: Cohort, chance_at: Callable[[int], Chance], progress: Progress = lambda share: None
) -> Allocations:
    subjects, replicates = cohort.shape
    tables = {
        name: Table(cohort.cells([*method.design.strata, *tally.by]), tally.width)
        for name, tally in method.tallies().items()
    }
    slots = np.arange(method.slots, dtype=np.int8)[:, None]
    result = Allocations(np.empty(cohort.shape, np.int8), np.empty(cohort.shape, bool))
    for step in range(subjects):
        state = {name: table.read(step) for name, table in tables.items()}
        newcomers, chance = cohort.at(step), chance_at(step)
        proposal = method.propose(state, newcomers, chance)
        for reason, holds in proposal.refusals.items():
            if holds.any():
                raise Invalid(Fault("design.method", f"It refused subject {step + 1}: {reason}"))
        probabilities = np.asfortranarray(proposal.probabilities, dtype=float)
        check_probabilities(probabilities, (replicates, method.slots))

        result.arms[step], slot, surest = _draw(method, probabilities.T, chance)
        result.forced[step] = surest >= 1 - TOLERANCE
        method.apply(state, Allocated(newcomers, (slots == slot).astype(float).T, proposal.notes))
        for table in tables.values():
            table.write()
        if (subjects - 1 - step) % _REPORT_EVERY == 0:
            progress((step + 1) / subjects)
    return result


def _draw(method: AnyMethod, by_slot: Floats, chance: Chance) -> tuple[Arms, Arms, Floats]:
    """As a live trial does: the arm, and then a slot within it. Also gives the likeliest arm's probability."""
    arms = np.arange(len(method.design.ratio))
    if method.slots == len(arms):
        arm = _pick(by_slot, chance.uniform("arm"))
        return arm, arm, by_slot.max(axis=0)
    by_arm = np.array([by_slot[method.arm_of_slot == index].sum(axis=0) for index in arms])
    arm = _pick(by_arm, chance.uniform("arm"))
    within = by_slot * (method.arm_of_slot[:, None] == arm)
    return arm, _pick(within, chance.uniform("slot")), by_arm.max(axis=0)


def _pick(weights: Floats, uniform: Floats) -> Arms:
    """The first row whose cumulative weight exceeds the draw's share of the total."""
    cumulative = [weights[0]]
    for row in weights[1:]:
        cumulative.append(cumulative[-1] + row)
    point = uniform * cumulative.pop()
    picked = np.zeros(len(uniform), np.int8)
    for bound in cumulative:
        picked += bound <= point
    return picked


def batch_size(method: AnyMethod, sizes: dict[str, int], subjects: int) -> int:
    """How many replicates to run at once. It follows from the request alone, so results do not vary by machine."""
    design, tallies = method.design, method.tallies().values()

    def cells(names: set[Any]) -> int:
        return min(subjects, prod(sizes[name] for name in names))

    stored = sum(8 * tally.width * (cells({*design.strata, *tally.by}) + 6) + 4 * subjects for tally in tallies)
    measured = subjects * (72 + 10 * len(design.factors) + 20 * len(design.ratio))
    each = stored + measured + 32 * method.slots**2
    if each > _BATCH_BYTES:
        message = f"One trial of this design would take {each // 10**6:,} MB. Use fewer subjects, strata or levels."
        raise Invalid(Fault("subjects", message, subjects))
    return min(_WIDEST_BATCH, _BATCH_BYTES // each)
