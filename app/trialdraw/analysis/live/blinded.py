"""A live trial's size again, from its pooled outcomes. Nothing here knows an arm."""

from collections.abc import Iterable
from math import ceil

import numpy as np
from pydantic import Field

from trialdraw.analysis.blinded_size import BlindedQuestion, blinded_reestimation
from trialdraw.analysis.documents import Answer
from trialdraw.analysis.group_sequential import drift_and_inflation
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.pooled_test import schedule
from trialdraw.analysis.trial_test import planned_correlation
from trialdraw.design import Design
from trialdraw.design.observations import Observation
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.validation import parse


class BlindedSize(Answer):
    observed: int
    pooled_sd: float | None = None
    pooled_rate: float | None = None
    effect: float = Field(description="Arm minus control, as planned.")
    power: float
    target_size: int = Field(description="All open arms together, with no allowance for missing outcomes.")


def blinded_size(design: Design, outcomes: Iterable[Observation], effect: float | None = None) -> BlindedSize:
    """`outcomes` are the primary ones. `effect` is for a plan that has none."""
    if not design.outcomes or design.outcomes[0].type == "survival":
        raise Conflict("This needs a binary or continuous primary outcome. A survival trial is sized by its events.")
    family, plan = Family.of(design), design.plan
    if (effect := plan.effect if effect is None else effect) is None:
        raise Invalid(Fault("effect", "The plan has no effect. Give the difference that the trial is sized for."))
    if family.benefit(effect) <= family.null:
        raise Invalid(Fault("effect", f"This is no benefit, since {family.outcome.better} is better.", effect))
    values = np.array([one.value for one in outcomes if one.value is not None], float)
    if len(np.unique(values)) < 2:
        raise Conflict("The outcomes so far do not vary, so they say nothing about the size. Wait for more.")

    binary = family.outcome.type == "binary"
    pooled = {"pooled_rate": float(values.mean())} if binary else {"pooled_sd": float(values.std(ddof=1))}
    ratios = list(design.ratio)
    control, smallest = ratios.pop(family.control), min(ratios)
    question = {
        "endpoint": "rates" if binary else "means",
        "test": "z" if binary else "t",
        "design": {"alpha": plan.alpha, "beta": plan.beta},
        "allocation_ratio": smallest / control,
        "difference": effect,
        "null_difference": family.effect(family.null),
    }
    pair = blinded_reestimation(parse(BlindedQuestion, question | pooled)).n_total or 0
    inflation = drift_and_inflation(plan, schedule(plan, len(ratios), planned_correlation(design)).planned)[1]
    size = ceil(pair * inflation * sum(design.ratio) / (smallest + control))
    return BlindedSize(observed=len(values), effect=effect, power=1 - plan.beta, target_size=size, **pooled)
