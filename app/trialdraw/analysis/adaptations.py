"""What a plan's rules propose at an interim look. Arrays are (trials, hypotheses)."""

from typing import NamedTuple

import numpy as np

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.numerics import Values, ratio, tail, z_of
from trialdraw.analysis.scores import Scores
from trialdraw.analysis.verdicts import Verdict
from trialdraw.design.analysis import Resize


class Selection(NamedTuple):
    open_arms: Values
    """(trials, arms). None is open, not even the control, where the trial stops."""
    enriched: Values


def benefits(family: Family, scores: Scores) -> Values:
    return np.where(scores.slope > 0, family.null + ratio(scores.score, scores.slope), np.nan)


def select(family: Family, scores: Scores, verdict: Verdict, going: Values) -> Selection:
    """An arm stops once it is shown to work in everyone, or has no hypothesis left. One with no estimate goes on."""
    of_arm = family.arm_of[:, None] == np.arange(len(family.arms))
    proven = ((verdict.rejected & ~family.in_subgroup) @ of_arm)[:, family.arm_of]
    kept = going & ~verdict.rejected & ~verdict.futile & ~proven
    if rule := family.plan.select:
        estimates = benefits(family, scores)
        benefit = np.where(going & ~verdict.futile & ~np.isnan(estimates), estimates, -np.inf)
        if rule.best is not None:
            chosen = np.argsort(-benefit.round(12), axis=1, kind="stable").argsort(axis=1) < rule.best
        elif rule.within is not None:
            chosen = benefit >= benefit.max(axis=1, keepdims=True) - rule.within - 1e-12
        else:
            chosen = benefit > (rule.above or 0) + 1e-12
        kept &= chosen | np.isnan(estimates)
    open_arms = kept @ of_arm
    open_arms[:, family.control] = kept.any(axis=1)
    return Selection(open_arms, kept.any(axis=1) & ~(kept & ~family.in_subgroup).any(axis=1))


def drift(family: Family, scores: Scores, observed: Values, effect: float | None = None) -> Values:
    """The mean of z over the root of a comparison's outcomes or events: as observed so far, or for a given effect."""
    score = scores.score if effect is None else (family.benefit(effect) - family.null) * scores.slope
    return ratio(score, np.sqrt(np.maximum(scores.variance, 0) * observed))


def future_shares(family: Family, selection: Selection, ratios: Values, observed: Values) -> Values:
    """How much of each further unit of size goes to each comparison. For survival, size is a comparison's events."""
    ratios = ratios * selection.open_arms
    pair = ratio(ratios[:, family.arm_of] + ratios[:, [family.control]], ratios.sum(axis=1, keepdims=True))
    everyone = observed[:, np.arange(len(family.hypotheses)) - family.in_subgroup]
    prevalence = np.where(selection.enriched[:, None], 1, ratio(observed, everyone))
    return family.continuing(*selection) * prevalence * (1 if family.is_survival else pair)


def conditional_power(error: Values, drift: Values, more: Values) -> Values:
    """Of one more test, of `more` outcomes or events, at the conditional error."""
    power = tail(z_of(error) - drift * np.sqrt(np.maximum(more, 0)))
    return np.where((error <= 0) | (error >= 1), error, power)


def further_size(family: Family, rule: Resize, error: Values, drift: Values, share: Values, planned: Values) -> Values:
    """How much more of the trial's size gives the likeliest hypothesis its power: `planned`, if no more would help.

    `share` is how much of that goes to each comparison, and is 0 for one that stops.
    """
    planned = np.asarray(planned)[..., None]
    hopeful = (drift > 0) & (share > 0) & (error > 0) & (error < 1)
    hopeful &= conditional_power(error, drift, share * planned) >= rule.least_power
    wanted = ratio(np.maximum(0, z_of(error) + z_of(family.plan.beta)) ** 2, drift**2 * share)
    least = np.where(hopeful, np.ceil(wanted), np.inf).min(axis=1, keepdims=True)
    return np.where(np.isinf(least), planned, np.maximum(least, planned))[:, 0]
