"""The hybrid method's final test. Its allocation follows the outcomes, so its critical value is found by simulation."""

from functools import lru_cache

import numpy as np
from pydantic import BaseModel, Field

from trialdraw.analysis.doses.toxicity import NO_DOSE
from trialdraw.analysis.numerics import Values, ratio
from trialdraw.design import Design
from trialdraw.methods.doses.hybrid import Hybrid, HybridParameters
from trialdraw.methods.interface import State
from trialdraw.simulation.cohort import Outcomes, fixed
from trialdraw.simulation.cohort_run import CohortRun
from trialdraw.simulation.engine import random_chance
from trialdraw.simulation.population import Population

REPLICATES = 4000
_MOST_COHORTS = 100
_MOST_SUBJECTS = 1000
"""Beyond these the critical value has settled, and a longer simulation would only take longer."""


class FinalTest(BaseModel):
    z: dict[str, float] = Field(description="Each dose that is not closed, against the control.")
    critical_value: float = Field(description="Where no dose works, the largest z is above it with the chance alpha.")
    alpha: float
    replicates: int
    lowest_effective: str | None = Field(description="The lowest dose whose z is above it.")


def final_test(method: Hybrid, state: State) -> FinalTest:
    [critical], [z], [closed] = critical_values(method, state), method.z(state), method.closed(state)
    [dose] = _lowest_above(z[None], np.array([critical]))
    return FinalTest(
        z={code: z[place] for place, code in enumerate(method.codes) if place and not closed[place]},
        critical_value=critical,
        alpha=method.design.plan.alpha,
        replicates=REPLICATES,
        lowest_effective=None if dose == NO_DOSE else method.codes[dose],
    )


def lowest_effective(method: Hybrid, state: State) -> Values:
    """For many trials. One in which no dose is ahead of the control needs no simulation."""
    z = method.z(state)
    critical, near = np.full(len(z), np.inf), z.max(axis=1) > 0
    critical[near] = critical_values(method, {name: entry[near] for name, entry in state.items()})
    return _lowest_above(z, critical)


def _lowest_above(z: Values, critical: Values) -> Values:
    above = z > critical[:, None] + 1e-9
    return np.where(above.any(axis=1), above.argmax(axis=1), NO_DOSE)


def critical_values(method: Hybrid, state: State) -> Values:
    """For each trial's size, up to the next ten, and its pooled chance of success, to the nearest tenth."""
    n = state["evaluated"].sum(axis=1)
    sizes, tenths = 10 * np.ceil(n / 10), np.round(10 * ratio(state["successes"].sum(axis=1), n))
    rule = method.parameters.model_dump_json(include={"cohort_size", "power"})
    about = method.slots, method.first, rule, method.design.plan.alpha
    keys = zip(sizes.clip(10, _MOST_SUBJECTS).tolist(), tenths.clip(1, 9).tolist(), strict=True)
    return np.array([_critical_value(*about, int(size), tenth / 10) for size, tenth in keys])


@lru_cache(maxsize=1000)
def _critical_value(arms: int, first: int, rule: str, alpha: float, size: int, rate: float) -> float:
    """No dose is toxic here, which leaves the most comparisons standing."""
    outcome = {"name": "success", "type": "binary"}
    document = {"arms": [{"code": arm} for arm in range(arms)], "method": {"name": Hybrid.name}, "outcomes": [outcome]}
    design, parameters = Design.model_validate(document), HybridParameters.model_validate_json(rule)
    changes = {"first_dose": str(first), "cohort_size": max(parameters.cohort_size, size // _MOST_COHORTS)}
    method = Hybrid(design, parameters.model_copy(update=changes))
    rng, shape = np.random.default_rng(size), (size, REPLICATES)
    flags = np.ones(shape, bool)
    outcomes = Outcomes((rng.random(shape) < rate).astype(float), flags, ~flags, np.zeros(shape, np.int32))
    cohort = Population.of(design, {}).draw(design, shape, rng)
    run = CohortRun(method, cohort, random_chance(rng, REPLICATES), fixed(outcomes)).advance()
    return float(np.quantile(method.z(run.state(0)).max(axis=1), 1 - alpha, method="higher"))
