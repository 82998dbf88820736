"""A live test's figures: its z against its bounds, what it leaves for later, and estimates that allow for the looks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trialdraw.analysis.closed_test import ClosedTest
from trialdraw.analysis.combination import inverse_normal
from trialdraw.analysis.final_inference import stagewise_benefit, stagewise_p
from trialdraw.analysis.fisher import fisher_p
from trialdraw.analysis.live.findings import AfterStopping, Contrast
from trialdraw.analysis.live.history import History
from trialdraw.analysis.live.summaries import in_effects
from trialdraw.analysis.numerics import SMALLEST_P, Values, ratio, tail, z_of
from trialdraw.analysis.pooled_test import PooledTest
from trialdraw.analysis.rules import Fisher, InverseNormal
from trialdraw.design.plans import LEAST_GAP


class Position(NamedTuple):
    z: float = np.nan
    efficacy: float = np.nan
    futility: float = np.nan


def positions(history: History) -> list[Position]:
    """At the latest stage: of each intersection, where there are any, and last of each hypothesis."""
    test = history.test
    if isinstance(test, ClosedTest):
        return [_combined(test, index) for index in range(len(test.members))]
    look = test.schedule.at(test.paths[-1])
    return [Position() if np.isnan(z) else Position(z, look.efficacy, look.futility) for z in history.scores[-1].z[0]]


def _combined(test: ClosedTest, index: int) -> Position:
    """A bound is shown as the combined z that the latest stage would give if it fell on its own limit."""
    z = test.z[0, index]
    if np.isnan(z[-1]):
        return Position()
    shares, z = np.array(test.shares)[~np.isnan(z)], z[~np.isnan(z)]

    def with_latest(own: float) -> float:
        stages = np.append(z[:-1], own)
        if np.isinf(own) or len(stages) == 1:
            return own
        if test.plan.combination == "fisher":
            return float(z_of(fisher_p(tail(stages), shares)))
        return float(inverse_normal(stages, shares.cumsum())[-1])

    return Position(*map(with_latest, (z[-1], test.efficacy[0, index], test.futility[0, index])))


def conditional_errors(history: History, end: float) -> Values:
    """By hypothesis. Without a combination, that of one last look at information `end`."""
    test = history.test
    if isinstance(test, ClosedTest):
        return test.conditional_error()[0]
    path, z = test.paths[-1], history.scores[-1].z[0]
    now = test.schedule.at(path).information
    if not end > now * (1 + LEAST_GAP):
        return np.full_like(z, np.nan)
    bound = test.schedule.at((*path, (end, 1, True))).efficacy
    errors = tail((bound * np.sqrt(end) - z * np.sqrt(now)) / np.sqrt(end - now))
    return np.select(
        [history.verdict.rejected[0], history.verdict.futile[0] & test.schedule.planned.binding], [1, 0], errors
    )


def combined_intervals(history: History) -> list[tuple[float, float]]:
    """Repeated intervals under a combination, with Bonferroni's allowance at each stage (Posch and others)."""
    family, stages = history.family, history.scores
    score, variance, slope = np.sum(stages, axis=0)[:3, 0]
    side = np.array([[1], [-1]])

    def shift(x: Values) -> Values:
        return ratio(score + side * np.sqrt(variance) * np.sinh(x), slope)

    def adjusted(z: Values) -> Values:
        count = np.sum(~np.isnan(z[0]))
        return (z if count == 1 else z_of(count * tail(z))).ravel()

    far = 30.0
    rejected, kept = np.full((2, len(score)), -far), np.full((2, len(score)), far)
    for _ in range(36):
        middle = (rejected + kept) / 2
        rejects = history.rejects_alone([adjusted(side * one.shifted(shift(middle)).z) for one in stages]).reshape(
            2, -1
        )
        rejected, kept = np.where(rejects, middle, rejected), np.where(rejects, kept, middle)
    limits = np.where(rejected == -far, -side * np.inf, family.null + shift(rejected))
    return [in_effects(family, *pair) for pair in limits.T]


def after_stopping(history: History, number: int, naive: Contrast) -> AfterStopping | None:
    """For a single hypothesis whose test ends at the latest stage. None where its stages have no ordering."""
    family, test = history.family, history.test
    z = positions(history)[-1].z
    unit = np.array([one.slope[0, 0] / np.sqrt(one.variance[0, 0]) for one in history.scores])
    if len(unit) == 1:
        return AfterStopping(look=number, p_value=tail(z), median_unbiased=naive.estimate, interval=naive.interval)
    if isinstance(test, PooledTest):
        bounds = test.schedule.along(test.paths[-1])
        unit = unit[-1] * np.sqrt(bounds.information / bounds.information[-1])
    elif not np.allclose(np.cumsum(test.shares), [*family.plan.information, *test.shares][: len(unit)]):
        return None
    elif isinstance(test.rule, InverseNormal):
        bounds, unit = test.rule.bounds, inverse_normal(unit, family.plan.information)
    elif isinstance(test.rule, Fisher):
        product = test.rule.test
        reached = -product.weights[: len(unit)] @ np.log(np.maximum(tail(test.z[0, 0]), SMALLEST_P))
        limits = np.where(np.arange(len(product.limits)) == len(unit) - 1, reached, product.limits)
        return AfterStopping(look=number, p_value=replace(product, limits=limits).rejections()[: len(unit)].sum())
    else:
        return None
    alpha = family.plan.alpha
    lower, median, upper = (family.null + stagewise_benefit(bounds, z, unit, p) for p in (alpha, 0.5, 1 - alpha))
    return AfterStopping(
        look=number,
        p_value=stagewise_p(bounds, z, 0 * unit),
        median_unbiased=in_effects(family, median, median)[0],
        interval=in_effects(family, lower, upper),
    )
