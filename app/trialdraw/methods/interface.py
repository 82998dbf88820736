"""What a method is.

Every array has a leading axis of replicates: independent trials that advance side by side. The service
passes one. A method chooses among slots: one for each open arm, unless it asks for `equal_slots`.

In a simulation, replicates lie side by side in memory. Arithmetic on whole arrays keeps that order and is fast;
building an array row by row, or indexing it by replicate, loses it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from trialdraw.design import SITE, Design
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

State = Mapping[str, Floats]
"""For each of the method's tallies, the entry that this subject touches: (replicates, width)."""

MOST_SLOTS = 100
_BALANCED_BY_SITE = (
    "In an open trial that is balanced by site, a site that counts its own allocations can guess the next "
    "better than by chance."
)


class Parameters(Document):
    """A method's parameters. They are hidden from blinded roles."""


class Unsuitable(Invalid):
    """The method cannot serve this design with these parameters."""

    def __init__(self, parameter: str, reason: str, value: object = None) -> None:
        super().__init__(Fault(parameter, reason, value))


@dataclass(frozen=True)
class Tally:
    """`width` numbers, starting at zero, kept for each stratum and each combination of the levels of `by`."""

    width: int
    by: tuple[str, ...] = ()
    lasting: bool = False
    """No amendment clears it. For one entry, without strata, that cannot be counted again from the subjects."""

    def __post_init__(self) -> None:
        if not isinstance(self.by, tuple):
            raise TypeError('`by` is a tuple of factors, like ("sex",).')


@dataclass(frozen=True)
class Subjects:
    """The next subject of each replicate."""

    replicates: int
    levels: Mapping[str, Integers]
    """For each declared factor with levels or bands, the index of the subject's."""
    numbers: Mapping[str, Floats]
    """For each numeric factor, the raw value."""


class Draws(Protocol):
    """All that a method may know of chance. Asking again gives the same answer."""

    noted: Mapping[str, float]
    """In replay, the notes stored with this allocation; else empty. A method may check an optimum here, and keep it."""

    def choose(self, label: str, options: int) -> Integers:
        """An even choice from `range(options)`, independent of other labels' and other subjects'."""

    def listed(self, row: Integers) -> Integers:
        """The arm in a row of the stratum's list, as an index into `design.arms`; -1 past the list's end."""


@dataclass(frozen=True)
class Proposal:
    probabilities: Floats
    """(replicates, slots)."""
    notes: Mapping[str, Floats] = field(default_factory=dict)
    """One number a replicate, stored with the allocation and handed to `apply`: a block size, a dose."""
    refusals: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    """Reasons to allocate nobody, each with the replicates where it holds. Blinded people read them."""


@dataclass(frozen=True)
class Event:
    """Something that happened to a subject. New kinds may come: a method ignores those it does not know."""

    subjects: Subjects


@dataclass(frozen=True)
class Counted(Event):
    """A subject joins the totals, or leaves them. A method that keeps counts acts on all of these."""

    taken: Floats
    """(replicates, slots): 1 for the subject's slot, or -1 if they leave it, and 0 for the others."""
    notes: Mapping[str, Floats] = field(default_factory=dict)
    """Their allocation's. One from paper has none, and one from before an amendment may have another method's."""

    def count_in(self, entry: Floats) -> None:
        """Add the subject to an entry that holds a count for each slot."""
        entry += self.taken


@dataclass(frozen=True)
class Allocated(Counted):
    """The method's own proposal has been drawn from. Only this uses up a place in a block or a list."""


@dataclass(frozen=True)
class Observed(Event):
    """A counted subject's primary outcome becomes known, or is taken back. A correction is one of each."""

    taken: Floats
    """(replicates, slots): 1 for the subject's slot, or -1 to take back. All 0 in a replicate that has no news."""
    notes: Mapping[str, Floats]
    """As in `Counted`."""
    value: Floats
    """As it was recorded, whichever is `better`: 0 or 1, a number, or for survival the time. Always finite."""
    event: Floats
    """0 for a censored time, and otherwise 1."""


@dataclass(frozen=True)
class Missed(Event):
    """A counted subject's primary outcome will never be known, or that is taken back. The fields are `Observed`'s."""

    taken: Floats
    notes: Mapping[str, Floats]


@dataclass(frozen=True)
class SafetyObserved(Event):
    """As `Observed`, for the binary outcome that the method names as its `safety_outcome`."""

    taken: Floats
    value: Floats
    known: Floats
    """0, with a value of 0, if it is missing."""


@dataclass(frozen=True)
class DoseSet(Event):
    """The safety committee allows the next cohort this dose, and none above it."""

    arm: int
    """Its place among the open arms."""


P = TypeVar("P", bound=Parameters)


class Method(ABC, Generic[P]):
    """An allocation rule. Its docstring's first line is its summary."""

    name: ClassVar[str]
    version: ClassVar[int]
    """Any change to the probabilities is a new version, in a new class: old trials must still replay."""
    parameter_model: type[P]
    equal_slots: ClassVar[bool] = False
    """Run on slots of equal share (2:1 is three), which keeps an unequal ratio at every step."""
    restricted: ClassVar[bool] = False
    """It needs nothing but the earlier arms, so a list can be drawn up from it in advance."""
    reads_list: ClassVar[bool] = False
    reads_factors: ClassVar[bool] = True
    """If not, it looks at none beyond its strata and tallies, so a subject who lacks a later factor still counts."""
    outcome_types: ClassVar[tuple[str, ...]] = ()
    """If it names any, the primary outcome must be of one of them, and `apply` is told of `Observed` and `Missed`."""
    safety_outcome: str | None = None
    never_restarts: ClassVar[bool] = False
    """Earlier subjects still count after an arm is added."""
    needs_open_label: str | None = None
    """Why the blind could not hold, if it could not. A double-blind trial is then refused."""

    def __init__(self, design: Design, parameters: P) -> None:
        """Subclasses raise `Unsuitable` here."""
        self.design = design
        self.parameters = parameters
        self.arm_of_slot = np.repeat(np.arange(len(design.ratio)), design.ratio if self.equal_slots else 1)
        self.slots = len(self.arm_of_slot)
        if self.slots > MOST_SLOTS:
            raise Unsuitable("name", f"This method needs a ratio that adds up to {MOST_SLOTS} or less.")
        if self.outcome_types and not (design.outcomes and design.outcomes[0].type in self.outcome_types):
            kinds = " or ".join(self.outcome_types)
            raise Unsuitable("name", f"This method needs the design's first outcome to be {kinds}.", self.name)

    def tallies(self) -> Mapping[str, Tally]:
        """The state that the method keeps, by name."""
        return {}

    @property
    def by_site(self) -> bool:
        """Whether a subject's site bears on their allocation."""
        return any(SITE in (*self.design.strata, *tally.by) for tally in self.tallies().values())

    @abstractmethod
    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        """Give each slot its probability. The state is read-only here."""

    def apply(self, state: State, event: Event) -> None:
        """Fold an event into the state, in place."""

    def warnings(self, *, open_label: bool) -> list[str]:
        """The ways in which this design is easy to guess."""
        return [_BALANCED_BY_SITE] if open_label and self.by_site else []
