"""A design's test, from look to look, of one live trial or of many simulated ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trialdraw.analysis.closed_test import ClosedTest
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.numerics import Values
from trialdraw.analysis.pooled_test import PooledTest, schedule
from trialdraw.analysis.rules import rule_of
from trialdraw.analysis.scores import Scores, Strata
from trialdraw.analysis.shared_control import check_looks
from trialdraw.design import Design
from trialdraw.problems import faults_under

Test = PooledTest | ClosedTest


class Evidence(NamedTuple):
    """What a look tests: under a combination its own stage, and otherwise all the data."""

    scores: Scores
    correlation: Values


def evidence(whole: Strata, null: float, *, new: Values, earlier: Sequence[Scores]) -> Evidence:
    """`new` marks the subjects whom no earlier stage saw, and `earlier` is what those stages tested."""
    family = whole.family
    if not family.plan.combination:
        return Evidence(whole.scores(null), None)
    if family.is_survival:
        scores = whole.scores(null)
        for stage in earlier:
            scores = scores.since(stage)
        return Evidence(scores, whole.correlation())
    own = Strata(family, whole.data.only(new)) if earlier else whole
    return Evidence(own.scores(null, pool_all_arms=True), own.correlation())


def start_test(family: Family, trials: int, correlation: float) -> Test:
    """`correlation` is the least between two comparisons. A combination test takes it from each stage instead."""
    count = len(family.hypotheses)
    if family.plan.combination:
        return ClosedTest(family.plan, trials, count)
    return PooledTest(schedule(family.plan, count, correlation), trials, count)


def planned_correlation(design: Design) -> float:
    ratios = {arm.code: arm.ratio for arm in design.open_arms}
    control = ratios.pop(design.plan.control or "", 1)
    return float(np.prod([np.sqrt(ratio / (ratio + control)) for ratio in sorted(ratios.values())[:2]]).round(12))


def check_plan(design: Design) -> None:
    """Refuse a plan whose boundaries do not exist. The design itself has checked all that takes no computing."""
    plan = design.plan
    with faults_under("design.analysis"):
        if plan.combination:
            rule_of(plan)
            return
        check_looks(plan, len(design.open_arms) - 1)
        if plan.futility or not plan.spends:
            schedule(plan, len(design.open_arms) - 1, planned_correlation(design))
