"""The probabilities that a design would give the next subject, after a history that the caller supplies."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from trialdraw.design import Design, Subject
from trialdraw.design.factors import FactorValue
from trialdraw.design.observations import GivenOutcome, Observation
from trialdraw.methods.allocator import Allocator, Choice, Offer
from trialdraw.methods.doses.supervised import approve_any_dose
from trialdraw.methods.draws import WEIGHT_SCALE, SubjectDraws
from trialdraw.methods.interface import Integers
from trialdraw.methods.registry import build_without_list
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.validation import Document, Flag, Label, fold, match

_MOST_PROPOSALS = 25_000

Frozen = frozenset[tuple[str, tuple[float, ...]]]


class NextSubject(Document):
    site: Label | None = Field(None, description="Subjects who have none share one site.")
    factors: dict[str, FactorValue] = {}


class EarlierSubject(NextSubject):
    arm: Label
    slot: Annotated[int, Field(strict=True, ge=0)] | None = Field(
        None, description="Within the arm, from 0. If left out, the arm's slots in this stratum are dealt in turn."
    )
    block_size: Annotated[int, Field(strict=True, ge=1)] | None = Field(
        None, description="If left out, each size counts by how well it explains the history."
    )
    outcome: GivenOutcome | None = Field(None, description="The primary one, if it is known by now.")
    toxicity: Flag | None = Field(None, description="For `hybrid`, if the design names such an outcome.")


class WhatIf(Document):
    design: Design
    history: Annotated[list[EarlierSubject], Field(max_length=20_000)] = []
    next: NextSubject = NextSubject()


def next_probabilities(question: WhatIf) -> dict[str, float]:
    design = question.design
    observer = _Observer(Allocator(build_without_list(design)))
    with faults_under("next"):
        newcomer = _subject(design, question.next)
    for place, earlier in enumerate(question.history):
        with faults_under(f"history.{place}"):
            subject = _subject(design, earlier)
            arm = match("arm", earlier.arm, (arm.code for arm in design.arms), what="an arm")
            known = _outcome(design, earlier)
            if design.stratum(subject) == design.stratum(newcomer) and arm in observer.slots:
                observer.see(subject, arm, earlier, known)
    probabilities = {arm.code: 0.0 for arm in design.arms}
    for chance, _, offer in observer.offers(newcomer):
        for arm, weights in offer.weights.items():
            probabilities[arm] += chance * sum(weights) / WEIGHT_SCALE
    return probabilities


def _subject(design: Design, given: NextSubject) -> Subject:
    return design.subject(fold(given.site or ""), given.factors)


def _outcome(design: Design, given: EarlierSubject) -> Observation | None:
    if given.outcome is None or not design.outcomes:
        return None
    with faults_under("outcome"):
        return given.outcome.read(design.outcomes[0])


class _Observer:
    """Knows the design and the arms, but not the hidden draws. So it keeps each possible state, with its chance."""

    def __init__(self, allocator: Allocator) -> None:
        self.allocator = allocator
        self.slots = Counter(allocator.design.open_arms[arm].code for arm in allocator.method.arm_of_slot)
        self._states: dict[Frozen, float] = {frozenset(): 1.0}
        self._seen: Counter[str] = Counter()
        self._proposals = 0

    def offers(self, subject: Subject) -> Iterator[tuple[float, dict[str, list[float]], Offer]]:
        for state, chance in self._states.items():
            entries = {key: list(entry) for key, entry in state}
            approve_any_dose(self.allocator, entries)
            unexplored: list[dict[str, int]] = [{}]
            while unexplored:
                self._proposals += 1
                if self._proposals > _MOST_PROPOSALS:
                    raise Invalid(Fault("", "This history leaves too much open. Shorten it, or give each block_size."))
                draws = _Branch(unexplored.pop(), unexplored)
                offer = self.allocator.offer(entries, subject, draws)
                yield chance * draws.chance, dict(entries), offer

    def see(self, subject: Subject, arm: str, given: EarlierSubject, known: Observation | None) -> None:
        slot = self._seen[arm] % self.slots[arm] if given.slot is None else given.slot
        if slot >= self.slots[arm]:
            raise Invalid(Fault("slot", "Its arm has no such slot.", slot, [str(n) for n in range(self.slots[arm])]))
        self._seen[arm] += 1

        before: defaultdict[Frozen, float] = defaultdict(float)
        after: defaultdict[Frozen, float] = defaultdict(float)
        for chance, entries, offer in self.offers(subject):
            if given.block_size is None or offer.notes.get("block_size") in (None, given.block_size):
                self.allocator.apply(entries, subject, offer, Choice(arm, slot))
                if known and self.allocator.method.outcome_types:
                    self.allocator.observe(entries, subject, Choice(arm, slot), offer.notes, known)
                if given.toxicity is not None:
                    safety = Observation(value=int(given.toxicity))
                    self.allocator.observe_safety(entries, subject, Choice(arm, slot), safety, 1)
                state = frozenset((key, tuple(entry)) for key, entry in entries.items())
                before[state] += chance
                after[state] += chance * offer.weights[arm][slot]
        if not before:
            message = "The design has no such size, or the block that is open has another."
            raise Invalid(Fault("block_size", message, given.block_size))
        # An imported history may hold an allocation that the method would never have made.
        possible = {state: chance for state, chance in after.items() if chance} or before
        total = sum(possible.values())
        self._states = {state: chance / total for state, chance in possible.items()}


class _Branch(SubjectDraws):
    """Takes one path through a method's choices, and notes each turning that it passes."""

    def __init__(self, path: dict[str, int], unexplored: list[dict[str, int]]) -> None:
        super().__init__(lambda label: 0)
        self._path, self._unexplored = path, unexplored
        self._options: dict[str, int] = {}

    def choose(self, label: str, options: int) -> Integers:
        if label not in self._path:
            self._unexplored += [self._path | {label: other} for other in range(1, options)]
            self._path[label] = 0
        self._options[label] = options
        return np.array([self._path[label]])

    @property
    def chance(self) -> float:
        return 1 / float(np.prod(list(self._options.values()), dtype=float))
