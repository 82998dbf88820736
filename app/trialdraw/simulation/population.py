"""Where simulated subjects come from: level probabilities, or a sample of real ones."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel

from trialdraw.design import SITE, Design, Factor, Subject
from trialdraw.methods.interface import Floats
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.cohort import Cohort, Indexes
from trialdraw.validation import fold, match, refuse_repeats


class Population(BaseModel):
    """Independent factors."""

    probabilities: dict[str, list[float]]

    @classmethod
    def of(cls, design: Design, given: Mapping[str, Sequence[float]]) -> Self:
        refuse_repeats("population", given)
        shares = {name: [1.0] * len(levels) for name, levels in design.groups.items()} | {SITE: [1.0]}
        for name, chances in given.items():
            factor = match("population", name, shares, what="a factor with levels or cutpoints")
            if factor != SITE and len(chances) != len(shares[factor]):
                message = "Give one probability for each level, in this order."
                raise Invalid(Fault(f"population.{name}", message, chances, design.groups[factor]))
            if abs(sum(chances) - 1) > 0.0101:
                raise Invalid(Fault(f"population.{name}", f"These add up to {sum(chances):g}, not 1.", chances))
            shares[factor] = list(chances)
        return cls(probabilities=shares)

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(chances) for name, chances in self.probabilities.items()}

    def draw(self, design: Design, shape: tuple[int, int], rng: np.random.Generator) -> Cohort:
        levels = {name: _levels(chances, shape, rng) for name, chances in self.probabilities.items()}
        numbers = {
            factor.name: _in_bands(factor, levels[factor.name]) if factor.groups else _numbers(factor, shape, rng)
            for factor in design.factors
            if factor.type == "number"
        }
        return Cohort(self.sizes, levels, numbers)


def _levels(chances: list[float], shape: tuple[int, int], rng: np.random.Generator) -> Indexes:
    """From 32 raw bits each, which is several times faster than any of numpy's samplers."""
    shares = np.cumsum(chances)
    bounds = np.rint(2**32 * shares / shares[-1])
    bounds = bounds[bounds < 2**32].astype(np.uint32)
    few = len(bounds) < 60
    levels = np.zeros(shape, np.int8 if few else np.int16)
    for part in np.array_split(levels.ravel(), -(-levels.size // 50_000)) if len(bounds) else []:
        bits = rng.bit_generator.random_raw(-(-len(part) // 2)).view(np.uint32)[: len(part)]
        if few:
            for bound in bounds:
                part += (bits >= bound).view(np.int8)
        else:
            part[:] = bounds.searchsorted(bits, side="right")
    return levels


def _in_bands(factor: Factor, levels: Indexes) -> Floats:
    """Each band's lowest value stands for it."""
    lowest = factor.cutpoints[0] - 1 if factor.minimum is None else factor.minimum
    values: Floats = np.array([lowest, *factor.cutpoints], dtype=float)[levels]
    return values


def _numbers(factor: Factor, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    if factor.minimum is not None and factor.maximum is not None:
        return rng.uniform(factor.minimum, factor.maximum, shape)
    return rng.standard_normal(shape)


class Sample(BaseModel):
    """Real subjects, with nothing kept but what a method can see."""

    sizes: dict[str, int]
    levels: dict[str, list[int]]
    numbers: dict[str, list[float]]
    in_order: bool
    """Every replicate takes them from the top. Otherwise each draws its own, with replacement."""

    @classmethod
    def of(cls, design: Design, subjects: Sequence[Subject], *, in_order: bool) -> Self:
        sites = dict.fromkeys(fold(subject.levels[SITE]) for subject in subjects)
        places = {
            name: {fold(level): place for place, level in enumerate(levels)}
            for name, levels in (design.groups | {SITE: list(sites)}).items()
        }
        return cls(
            sizes={name: len(levels) for name, levels in places.items()},
            levels={name: [places[name][fold(subject.levels[name])] for subject in subjects] for name in places},
            numbers={
                factor.name: [float(subject.values[factor.name]) for subject in subjects]
                for factor in design.factors
                if factor.type == "number"
            },
            in_order=in_order,
        )

    def __len__(self) -> int:
        return len(self.levels[SITE])

    def draw(self, design: Design, shape: tuple[int, int], rng: np.random.Generator) -> Cohort:
        rows = np.arange(shape[0])[:, None] if self.in_order else rng.integers(len(self), size=shape)
        return Cohort(
            self.sizes,
            {name: np.broadcast_to(np.array(column, np.int16)[rows], shape) for name, column in self.levels.items()},
            {name: np.broadcast_to(np.array(column)[rows], shape) for name, column in self.numbers.items()},
        )
