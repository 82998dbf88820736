"""What simulated trials found, beside what is true."""

from collections.abc import Iterator
from math import prod

import numpy as np

from trialdraw.analysis.adaptations import benefits
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.numerics import Values, ratio, z_of
from trialdraw.design import SITE, Design
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.population import Population, Sample
from trialdraw.simulation.restriction import members
from trialdraw.simulation.stages import StagedTrials
from trialdraw.simulation.truth import Truth

_MOST_COMBINATIONS = 10**6


def true_benefits(design: Design, truth: Truth, source: Population | Sample) -> Values:
    """By hypothesis: the mean, over its population, of the difference or the log hazard ratio."""
    family = Family(design.plan, truth.outcome, [arm.code for arm in design.open_arms])
    if family.is_survival and len(family.plan.information) > 1 and not family.plan.events:
        raise Invalid(
            Fault("design.analysis.events", "Looks at survival are timed by events. Say how many are planned.")
        )
    names = {*design.population, *family.plan.subgroup, *(name for levels in truth.subgroups for name in levels)}
    levels, weights = _mix(source, sorted(names or {SITE}))
    group = np.zeros(len(weights), int)
    for number, where in enumerate(truth.subgroups, 1):
        group[np.all([levels[name] == level for name, level in where.items()], axis=0)] = number
    arms, control = truth.centres[:, family.arm_of], truth.centres[:, [family.control]]
    effects = truth.spreads[:, family.arm_of] * np.log(arms / control) if family.is_survival else arms - control
    weights = weights * members(design, design.population, levels)
    weights = weights[:, None] * (members(design, family.plan.subgroup, levels)[:, None] | ~family.in_subgroup)
    if not weights.any(axis=0).all():
        raise Invalid(Fault("population", "No simulated subject is in the design's population or subgroup."))
    return family.sign * ratio((weights * effects[group]).sum(axis=0), weights.sum(axis=0))


def _mix(source: Population | Sample, names: list[str]) -> tuple[dict[str, Values], Values]:
    """Each combination of these factors' levels, and how common it is."""
    if isinstance(source, Sample):
        return {name: np.array(source.levels[name]) for name in names}, np.ones(len(source))
    if prod(sizes := [source.sizes[name] for name in names]) > _MOST_COMBINATIONS:
        raise Invalid(Fault("subgroups", "Their factors have over a million combinations of levels. Use fewer."))
    levels = dict(zip(names, np.indices(sizes).reshape(len(names), -1), strict=True))
    return levels, np.prod([np.array(source.probabilities[name])[levels[name]] for name in names], axis=0)


def measure_looks(trials: StagedTrials, truth: Values) -> Iterator[tuple[str, Values]]:
    family, looks, run = trials.family, trials.conduct(), trials.run
    plan, slack = family.plan, 1e-9 * max(abs(truth).max(), abs(family.null))
    if family.outcome.type == "binary":
        yield "successes", ((run.arms >= 0) & (run.outcomes.value == (family.sign > 0))).sum(axis=0)
    rejected, no_benefit = looks[-1].verdicts[0].rejected, truth <= family.null + slack
    wrong = rejected & no_benefit
    if plan.margin:
        superior = looks[-1].verdicts[1].rejected & rejected.all(axis=1, keepdims=True)
        wrong |= superior & (truth <= slack)
        yield "superior", superior.any(axis=1)
    naive = np.any([look.tested & (look.whole.z >= z_of(plan.alpha)) for look in looks], axis=0)
    yield "reject", rejected.any(axis=1)
    yield "family_wise_error", wrong.any(axis=1)
    yield "naive_error", (naive & no_benefit).any(axis=1)
    for (arm, in_subgroup), shown in zip(family.hypotheses, rejected.T, strict=True):
        yield f"{'power_in_subgroup' if in_subgroup else 'power'}.{family.arms[arm]}", shown

    last, each = np.sum([look.tested.any(axis=1) for look in looks], axis=0) - 1, np.arange(len(rejected))
    estimates = np.array([np.where(look.tested, benefits(family, look.whole), np.nan) for look in looks])[last, each]
    best = np.nan_to_num(estimates, nan=-np.inf).argmax(axis=1)
    yield "bias", family.sign * np.nan_to_num(estimates[each, best] - truth[best])
    yield "size", run.sizes
    if len(plan.information) == 1:
        return
    for number in range(len(plan.information)):
        yield f"ends_at.{number + 1}", last == number
    open_arms, enriched = trials.selection
    for arm in np.unique(family.arm_of) if len(family.hypotheses) > 1 else ():
        yield f"selected.{family.arms[arm]}", open_arms[:, arm]
    if plan.subgroup:
        yield "enriched", enriched & open_arms.any(axis=1)
