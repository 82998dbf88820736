"""The subjects of many trials. Arrays here are (subjects, replicates), so that one step's lie side by side."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trialdraw.design import SITE
from trialdraw.methods.interface import Floats, Subjects

Indexes = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
Arms = NDArray[np.int8]
Step = int | tuple[Indexes, Indexes]
"""One subject of each replicate: the same in all, or else which, and each replicate's number."""


class Outcomes(NamedTuple):
    """The primary outcome, as it will be once follow-up is complete."""

    value: Floats
    """For survival, the time. Finite even where it is missing."""
    event: Flags
    missing: Flags
    known_after: Indexes
    """How many subjects have been enrolled when it is reported."""


Respond = Callable[[slice, Arms, Mapping[str, Floats]], Outcomes]
"""Gives some subjects' outcomes from their arms, and from their notes if the method reads outcomes."""


def fixed(outcomes: Outcomes) -> Respond:
    """Outcomes that no arm changes."""
    return lambda rows, arms, notes: Outcomes._make(part[rows] for part in outcomes)


@dataclass(frozen=True)
class Cells:
    """Subjects, grouped by their combination of some factors' levels."""

    index: Indexes
    count: int


@dataclass(frozen=True)
class Cohort:
    sizes: Mapping[str, int]
    """How many levels each factor has, the site among them."""
    levels: Mapping[str, Indexes]
    numbers: Mapping[str, Floats]

    @property
    def shape(self) -> tuple[int, int]:
        subjects, replicates = self.levels[SITE].shape
        return subjects, replicates

    def at(self, step: Step) -> Subjects:
        levels = {name: values[step].astype(np.int64) for name, values in self.levels.items() if name != SITE}
        return Subjects(self.shape[1], levels, {name: values[step] for name, values in self.numbers.items()})

    def part(self, subjects: int, replicates: slice | Indexes) -> "Cohort":
        levels = {name: values[:subjects, replicates] for name, values in self.levels.items()}
        return Cohort(
            self.sizes, levels, {name: values[:subjects, replicates] for name, values in self.numbers.items()}
        )

    def cells(self, names: Iterable[str]) -> Cells:
        """Never more cells than subjects: beyond that, each replicate numbers only those that it has."""
        splitting = [name for name in dict.fromkeys(names) if self.sizes[name] > 1]
        if not splitting:
            return Cells(np.broadcast_to(np.int16(0), self.shape), 1)
        index, count = self.levels[splitting[0]], self.sizes[splitting[0]]
        for name in splitting[1:]:
            if count * self.sizes[name] >= 2**31:
                index, count = _renumber(index), self.shape[0]
            count *= self.sizes[name]
            index = np.multiply(index, self.sizes[name], dtype=np.int16 if count < 2**15 else np.int32)
            index += self.levels[name]
        return Cells(index, count) if count <= self.shape[0] else Cells(_renumber(index), self.shape[0])

    def one_of_each(self) -> "Cohort":
        """A subject for each of `cells(sizes)`, in their order."""
        shape = prod(self.sizes.values()), self.shape[1]
        levels, period = {}, shape[0]
        for name, size in self.sizes.items():
            period //= size
            levels[name] = np.broadcast_to((np.arange(shape[0]) // period % size)[:, None], shape)
        return Cohort(self.sizes, levels, {})


def _renumber(index: Indexes) -> Indexes:
    order = index.argsort(axis=0)
    ordered = np.take_along_axis(index, order, axis=0)
    numbers = np.empty(index.shape, np.int32)
    np.put_along_axis(numbers, order, (np.diff(ordered, axis=0, prepend=ordered[:1]) > 0).cumsum(axis=0), axis=0)
    return numbers


class Table:
    """`width` numbers for each cell of each replicate."""

    def __init__(self, cells: Cells, width: int) -> None:
        replicates = cells.index.shape[1]
        self._cells = cells
        self._values: Floats = np.zeros((width, replicates * cells.count))
        self._starts = np.arange(replicates) * cells.count
        self._entries = self._values

    def read(self, step: Step) -> Floats:
        """(replicates, width): the entries that this step's subjects touch. Change them, then `write`."""
        if self._cells.count > 1:
            self._places = self._starts + self._cells.index[step]
            self._entries = self._values.take(self._places, axis=1, mode="clip")
        return self._entries.T

    def write(self) -> None:
        if self._cells.count > 1:
            for values, entries in zip(self._values, self._entries, strict=True):
                values[self._places] = entries
