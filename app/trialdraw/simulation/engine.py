"""Runs a method down many trials side by side, one subject at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import prod
from typing import Any, Self

import numpy as np

from trialdraw.methods.allocator import TOLERANCE, check_probabilities
from trialdraw.methods.interface import Allocated, Floats, Integers, Missed, Observed, Proposal, State, Subjects
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.cohort import Arms, Cohort, Flags, Indexes, Outcomes, Respond, Step, Table
from trialdraw.simulation.pending import Pending

_BATCH_BYTES = 400_000_000
_WIDEST_BATCH = 4096  # Wider, and one step's arrays no longer fit in the processor's cache.
_REPORT_EVERY = 64

Progress = Callable[[float], object]
"""Is told the share that is done. To stop the work, it raises."""


class Chance:
    """One step's draws. `uniform` gives a label's numbers, from 0 up to 1, one for each replicate."""

    def __init__(self, uniform: Callable[[str], Floats]) -> None:
        self._uniform = uniform
        self._drawn: dict[str, Floats] = {}
        self.noted: Mapping[str, float] = {}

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


class Run:
    """A batch of trials, which can be run up to a subject, inspected, and carried on.

    Its arrays are (subjects, replicates), and mean something only where `arms` is not -1.
    """

    def __init__(
        self, method: AnyMethod, cohort: Cohort, chance_at: Callable[[int], Chance], respond: Respond | None = None
    ) -> None:
        self.method, self.cohort = method, cohort
        self.arms: Arms = np.full(cohort.shape, -1, np.int8)
        """As indexes into the open arms: -1 for a subject who has not been enrolled."""
        self.forced: Flags = np.zeros(cohort.shape, bool)
        """Where only one arm was possible."""
        self.notes: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(cohort.shape))
        """Kept only for a method that reads outcomes."""
        self.enrolled = 0
        """In each replicate that is still running."""
        self.sizes: Integers = np.zeros(cohort.shape[1], np.int64)
        self.running: Flags = np.ones(cohort.shape[1], bool)
        shape = cohort.shape if respond else (0, 0)
        self.outcomes = Outcomes(*(np.zeros(shape, kind) for kind in (float, bool, bool, np.int32)))

        self._chance_at, self._respond = chance_at, respond
        self._tables = {
            name: Table(cohort.cells([*method.design.strata, *tally.by]), tally.width)
            for name, tally in method.tallies().items()
        }
        self._all_slots = np.arange(method.slots, dtype=np.int8)[:, None]
        self._pending = Pending(*cohort.shape) if respond and method.outcome_types else None
        self._slots = np.zeros(cohort.shape if self._pending else (0, 0), np.int8)

    def advance(self, until: int | None = None, progress: Progress = lambda share: None) -> Self:
        """Enrol until there are this many subjects, or all. The method is told each outcome as it falls due."""
        first, subjects = self.enrolled, self.cohort.shape[0]
        while self.enrolled < (subjects if until is None else min(until, subjects)) and self.running.any():
            self._enrol(self.enrolled)
            self.enrolled += 1
            if self._pending:
                self._draw_outcomes(slice(self.enrolled - 1, self.enrolled))
                self._pending.add(self.enrolled - 1, self.outcomes.known_after[self.enrolled - 1], self.running)
                self._report(self._pending.take(self.enrolled))
            if (subjects - self.enrolled) % _REPORT_EVERY == 0:
                progress(self.enrolled / subjects)
        self.sizes[self.running] = self.enrolled
        if not self._pending:
            self._draw_outcomes(slice(first, self.enrolled))
        return self

    def stop(self, replicates: Flags) -> None:
        """These enrol nobody else. Their pending outcomes still come in."""
        self.running &= ~replicates

    def wait(self, replicates: Flags) -> None:
        """In these, hold enrolment until the method has been told every outcome so far."""
        if self._pending:
            for moment in range(self.enrolled + 1, self._pending.latest + 1):
                self._report(self._pending.take(moment, replicates))

    def state(self, step: Step) -> State:
        """The method's entries that these subjects touch."""
        return {name: table.read(step) for name, table in self._tables.items()}

    def _propose(self, state: State, newcomers: Subjects, chance: Chance) -> Proposal:
        return self.method.propose(state, newcomers, chance)

    def _enrol(self, step: int) -> None:
        state, newcomers, chance = self.state(step), self.cohort.at(step), self._chance_at(step)
        proposal = self._propose(state, newcomers, chance)
        method, running, some_stopped = self.method, self.running, not self.running.all()
        for reason, holds in proposal.refusals.items():
            if (holds & running).any():
                raise Invalid(Fault("design.method", f"It refused subject {step + 1}: {reason}"))
        probabilities = np.asfortranarray(proposal.probabilities, dtype=float)
        if some_stopped:
            probabilities = np.where(running[:, None], probabilities, 1 / method.slots)
        check_probabilities(probabilities, (len(running), method.slots))

        self.arms[step], slot, surest = _draw(method, probabilities.T, chance)
        self.forced[step] = surest >= 1 - TOLERANCE
        frozen = {name: entry[~running] for name, entry in state.items()} if some_stopped else {}
        method.apply(state, Allocated(newcomers, (self._all_slots == slot).astype(float).T, proposal.notes))
        if some_stopped:
            self.arms[step, ~running], self.forced[step, ~running] = -1, False
            for name, entry in frozen.items():
                state[name][~running] = entry
        self._write()
        if self._pending:
            self._slots[step] = slot
            for name, values in proposal.notes.items():
                self.notes[name][step] = values

    def _draw_outcomes(self, rows: slice) -> None:
        if self._respond:
            drawn = self._respond(rows, self.arms[rows], {name: notes[rows] for name, notes in self.notes.items()})
            for whole, part in zip(self.outcomes, drawn, strict=True):
                whole[rows] = part

    def _report(self, rounds: Iterable[tuple[Indexes, Flags]]) -> None:
        outcomes = self.outcomes
        for subjects, due in rounds:
            # With a fixed delay every replicate has the same subject, whose row is much quicker to read.
            at: Step = int(subjects[0]) if subjects.min() == subjects.max() else (subjects, np.arange(len(due)))
            outcomes.known_after[at] = np.where(due, self.enrolled, outcomes.known_after[at])
            state, who, taken = self.state(at), self.cohort.at(at), self._all_slots == self._slots[at]
            notes = {name: values[at] for name, values in self.notes.items()}
            if (missed := due & outcomes.missing[at]).any():
                self.method.apply(state, Missed(who, (taken & missed).astype(float).T, notes))
            if (seen := due & ~missed).any():
                value, event = outcomes.value[at], outcomes.event[at].astype(float)
                self.method.apply(state, Observed(who, (taken & seen).astype(float).T, notes, value, event))
            self._write()

    def _write(self) -> None:
        for table in self._tables.values():
            table.write()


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


def batch_size(method: AnyMethod, sizes: dict[str, int], subjects: int, *, with_outcomes: bool = False) -> int:
    """How many replicates to run at once. It follows from the request alone, so results do not vary by machine."""
    design, tallies = method.design, method.tallies().values()

    def cells(names: set[Any]) -> int:
        return min(subjects, prod(sizes[name] for name in names))

    stored = sum(8 * tally.width * (cells({*design.strata, *tally.by}) + 6) + 4 * subjects for tally in tallies)
    measured = subjects * (72 + 10 * len(design.factors) + 20 * len(design.ratio) + 200 * with_outcomes)
    each = stored + measured + 32 * method.slots**2
    if each > _BATCH_BYTES:
        message = f"One trial of this design would take {each // 10**6:,} MB. Use fewer subjects, strata or levels."
        raise Invalid(Fault("subjects", message, subjects))
    return min(_WIDEST_BATCH, _BATCH_BYTES // each)
