"""Simulated subjects within a population."""

from collections.abc import Mapping

import numpy as np

from trialdraw.analysis.numerics import Values
from trialdraw.design import Design
from trialdraw.design.analysis import Population
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.cohort import Cohort, Flags, Indexes


def members(design: Design, population: Population, levels: Mapping[str, Indexes]) -> Flags:
    inside = np.ones(next(iter(levels.values())).shape, bool)
    for name, allowed in population.items():
        inside &= np.isin(design.groups[name], allowed)[levels[name]]
    return inside


def restricted(
    design: Design, population: Population, cohort: Cohort, rng: np.random.Generator, where: Flags | bool = True
) -> Cohort:
    """Each subject who would be turned away gives place to one drawn from those who would not."""
    inside = members(design, population, cohort.levels)
    if not (refused := ~inside & where).any():
        return cohort
    if not inside.any():
        raise Invalid(Fault("population", "No simulated subject is in the population that the design would enrol."))
    drawn = rng.choice(np.flatnonzero(inside), refused.sum())

    def replaced(columns: Mapping[str, Values]) -> dict[str, Values]:
        copies = {name: values.copy() for name, values in columns.items()}
        for values in copies.values():
            values[refused] = values.ravel()[drawn]
        return copies

    return Cohort(cohort.sizes, replaced(cohort.levels), replaced(cohort.numbers))
