"""Each hypothesis's stratified test statistic, from the subjects of one trial or of many."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.numerics import Values, ratio
from trialdraw.analysis.statistics import Sample, null_rates, z_of_t
from trialdraw.analysis.survival import LogRank, log_ranks

_SMALL_STRATUM = 30


@dataclass(frozen=True)
class Data:
    """Arrays are (trials, subjects)."""

    arm: Values
    stratum: Values
    """Numbered from 0. Those in a subgroup have the odd numbers."""
    seen: Values
    value: Values
    """For survival, the time."""
    event: Values = False

    def only(self, subjects: Values) -> "Data":
        return replace(self, seen=self.seen & subjects)


class Scores(NamedTuple):
    """Arrays are (trials, hypotheses). A score is positive when the arm does better than the null says."""

    score: Values
    variance: Values
    slope: Values
    """How fast the score falls as the benefit under test rises."""
    df: Values

    @property
    def z(self) -> Values:
        """NaN where there is nothing to test by."""
        t = ratio(self.score, np.sqrt(np.maximum(self.variance, 0)))
        return np.where(self.variance > 0, z_of_t(t, self.df), np.nan)

    def shifted(self, benefit: Values) -> "Scores":
        """For a null that is higher by this much: exactly for means, and to first order otherwise."""
        return self._replace(score=self.score - benefit * self.slope)

    def since(self, earlier: "Scores") -> "Scores":
        """The log-rank test's independent increment."""
        variance = self.variance - earlier.variance
        variance = np.where(variance > 1e-9, variance, 0)
        return Scores(self.score - earlier.score, variance, variance, self.df)


class Strata:
    """The data, tallied. Arrays are (arms or hypotheses, trials, strata)."""

    def __init__(self, family: Family, data: Data) -> None:
        self.family, self.data = family, data
        self._shape = len(family.arms), len(data.seen), int(np.max(data.stratum, initial=0)) + 1
        trial = np.arange(len(data.seen))[:, None]
        cell = (np.asarray(data.arm, np.intp) * self._shape[1] + trial) * self._shape[2] + data.stratum
        self._cell = cell[data.seen]
        self.n = self._sum(None)
        inside = (np.arange(self._shape[2]) % 2 == 1) | ~family.in_subgroup[:, None, None]
        self.n1, self.n0 = self.n[family.arm_of] * inside, self.n[family.control] * inside
        self.weight = ratio(self.n1 * self.n0, self.n1 + self.n0)
        """Mantel and Haenszel's. It is 0 where either arm is missing, so a control counts only if concurrent."""

    def _sum(self, values: Values) -> Values:
        return np.bincount(self._cell, values, np.prod(self._shape)).reshape(self._shape).astype(float)

    @cached_property
    def _values(self) -> Values:
        values = np.broadcast_to(self.data.event if self.family.is_survival else self.data.value, self.data.seen.shape)
        seen = values[self.data.seen].astype(float)
        return seen - seen[:1] if self.family.outcome.type == "continuous" else seen  # Else large values lose digits.

    @cached_property
    def mean(self) -> Values:
        """For survival, the share with an event."""
        return ratio(self._sum(self._values), self.n)

    @cached_property
    def _squares(self) -> Values:
        return self._sum((self._values - self.mean.ravel()[self._cell]) ** 2)

    def observed(self) -> Values:
        """(trials, hypotheses): the outcomes in each comparison, or for survival the events."""
        return self._counts().sum(axis=-1).T

    def _counts(self) -> Values:
        if not self.family.is_survival:
            return self.n1 + self.n0
        return np.rint(self.n1 * self.mean[self.family.arm_of] + self.n0 * self.mean[self.family.control])

    def scores(self, null: float, *, pool_all_arms: bool = False) -> Scores:
        family = self.family
        if family.is_survival:
            fewer, variance = np.array([at(family.effect(null)) for at in self._log_ranks], float).transpose(1, 2, 0)
            return Scores(-family.sign * fewer, variance, variance, np.full(variance.shape, np.inf))
        difference = self.mean[family.arm_of] - self.mean[family.control]
        slope = self.weight.sum(axis=-1)
        score = family.sign * (self.weight * difference).sum(axis=-1) - null * slope
        if family.outcome.type == "binary":
            return Scores(score.T, self._rates_variance(null).T, slope.T, np.full_like(slope.T, np.inf))
        variance, df = self._residual_variance(difference, pool_all_arms)
        return Scores(score.T, (variance * slope).T, slope.T, df.T)

    def _rates_variance(self, null: float) -> Values:
        family, size = self.family, self.n1 + self.n0
        arms = Sample(self.n1, self.mean[family.arm_of]), Sample(self.n0, self.mean[family.control])

        def variance(p1: Values, p0: Values) -> Values:
            return self.weight * ratio(p1 * (1 - p1) * self.n0 + p0 * (1 - p0) * self.n1, size)

        pooled = ratio(sum(arm.n * arm.mean for arm in arms), size)
        under_null = variance(*null_rates(*arms, family.sign * null)) if null else self.weight * pooled * (1 - pooled)
        large = variance(arms[0].mean, arms[1].mean) if family.plan.test == "wald" else under_null
        # Strata of two would halve the variance, however many there were. Mantel and Haenszel's factor mends that.
        small = (size < _SMALL_STRATUM) & (np.sum(self.weight > 0, axis=-1, keepdims=True) > 1)
        return np.where(small, under_null * ratio(size, size - 1), large).sum(axis=-1)

    def _residual_variance(self, difference: Values, pool_all_arms: bool) -> tuple[Values, Values]:
        """Of a linear model with a term for the arm and one for each stratum."""
        family, used = self.family, self.weight > 0
        cells = np.array([self._squares, np.maximum(self.n - 1, 0)])
        within = (
            cells.sum(axis=1, keepdims=True) if pool_all_arms else cells[:, family.arm_of] + cells[:, [family.control]]
        )
        squares, df = (within * used).sum(axis=-1)
        common = ratio((self.weight * difference).sum(axis=-1), self.weight.sum(axis=-1))
        squares += (self.weight * (difference - common[..., None]) ** 2).sum(axis=-1)
        df += np.maximum(used.sum(axis=-1) - 1, 0)
        rounding = 1e-24 * (self.n * self.mean**2).sum(axis=(0, 2))
        return ratio(np.where(squares > rounding, squares, 0), df), df

    @cached_property
    def _log_ranks(self) -> list[Callable[[float], LogRank]]:
        family, data, tests = self.family, self.data, []
        for arm, in_subgroup in family.hypotheses:
            here = data.seen & ((data.arm == arm) | (data.arm == family.control))
            if in_subgroup:
                here &= data.stratum % 2 == 1
            time = np.where(here, data.value, -1)  # Gone before any event.
            tests.append(log_ranks(time, here & data.event, data.arm == arm, data.stratum))
        return tests

    def correlation(self) -> Values:
        """(trials, hypotheses, hypotheses), from the subjects that two comparisons share."""
        family, weight = self.family, self.weight * ratio(self._counts(), self.n1 + self.n0)
        whole = np.sqrt(ratio(weight, weight.sum(axis=-1, keepdims=True))).transpose(1, 0, 2)
        control = whole * np.sqrt(ratio(self.n1, self.n1 + self.n0)).transpose(1, 0, 2)
        same_arm = family.arm_of == family.arm_of[:, None]
        return np.where(same_arm, whole @ whole.transpose(0, 2, 1), control @ control.transpose(0, 2, 1))
