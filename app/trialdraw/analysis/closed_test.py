"""The closed test over a combination rule: a hypothesis falls when every intersection that holds it has fallen.

Stages as planned follow the rule. At any other (an early end, an extra look, an arm that came late) an intersection has
the level that the rule has left it, its conditional error, and spends from that. So the size is alpha however it goes.
"""

import numpy as np

from trialdraw.analysis.bounds import spending_bounds
from trialdraw.analysis.intersections import intersection_z, subsets
from trialdraw.analysis.numerics import Values, steps, tail, z_of
from trialdraw.analysis.rules import rule_of
from trialdraw.analysis.spending import spent
from trialdraw.analysis.verdicts import Timing, Verdict
from trialdraw.design.analysis import Analysis


class ClosedTest:
    """Its arrays are (trials, intersections), and then stages if they have any."""

    def __init__(self, plan: Analysis, trials: int, hypotheses: int) -> None:
        self.plan, self.rule = plan, rule_of(plan)
        self.members = subsets(hypotheses)
        self.holds = np.array([[one in members for one in range(hypotheses)] for members in self.members])
        shape = trials, len(self.members)
        self.z = np.empty((*shape, 0))
        """Each stage's own. NaN where it tested no member."""
        self.shares: list[float] = []
        """Each stage's weight, squared."""
        self.efficacy, self.futility = np.full(shape, np.inf), np.full(shape, -np.inf)
        """For the latest stage's own z."""
        self.rejected, self.ended = np.zeros((2, *shape), bool)
        self._stages_as_planned = np.zeros(shape, int)
        self._level = np.full(shape, np.nan)

    def look(self, z: Values, correlation: Values, timing: Timing) -> Verdict:
        """z is of this stage alone, and NaN where a hypothesis is not tested."""
        test = self.plan.intersection_test
        own = np.column_stack([intersection_z(test, z[:, m], correlation[:, m][:, :, m]) for m in self.members])
        return self.combine(own, timing)

    def combine(self, own: Values, timing: Timing) -> Verdict:
        """`own` is each intersection's z in this stage."""
        done, planned, left = len(self.shares), steps(self.plan.information), 1 - sum(self.shares)
        last = bool(np.all(timing.last))
        as_planned = done < len(planned) and last == (done == len(planned) - 1)
        share = left if last else planned[done] if as_planned else timing.share * left

        tested = ~np.isnan(own)
        follows = tested & (self._stages_as_planned == done) & as_planned
        self.efficacy, self.futility = np.full_like(own, np.inf), np.full_like(own, -np.inf)
        if follows.any():
            self.efficacy[follows], self.futility[follows] = self.rule.limits(self.z[follows])
        if (strays := tested & ~follows & ~self.ended).any():
            self._spend(strays, own[strays], 1 if last else share / left)
        self._stages_as_planned += follows
        self._level[follows] = np.nan
        self.z = np.dstack([self.z, own])
        self.shares.append(float(share))

        self.rejected |= (own >= self.efficacy) & ~self.ended
        futile = ((own < self.futility) | self.ended) & ~self.rejected
        rejected = ~(~self.rejected @ self.holds)
        if self.rule.binding:
            self.ended = futile
            return Verdict(rejected, futile @ self.holds)
        return Verdict(rejected, futile[:, -rejected.shape[1] :] & ~rejected)

    def _spend(self, where: Values, z: Values, share: float) -> None:
        """Müller and Schäfer: a two-stage test at the level that is left, of which this look is the first stage."""
        levels = np.clip(self._levels(where), 1e-300, 1 - 1e-12)
        if share == 1:
            self.efficacy[where] = z_of(levels)
            return
        levels, which = np.unique(levels, return_inverse=True)
        early = 0 * levels if self.plan.boundary == "none" else spent("spending_obrien_fleming", None, levels, share)
        t = np.array([share, 1])
        first, second = np.array([spending_bounds(t, alphas) for alphas in np.column_stack([early, levels])])[which].T
        self.efficacy[where] = first
        self._level[where] = tail((second - np.sqrt(share) * z) / np.sqrt(1 - share))

    def _levels(self, where: Values) -> Values:
        unknown = where & np.isnan(self._level)
        for done in np.unique(self._stages_as_planned[unknown]):
            these = unknown & (self._stages_as_planned == done)
            self._level[these] = self.rule.conditional_error(self.z[these][:, :done]) if done else self.plan.alpha
        return self._level[where]

    def conditional_error(self) -> Values:
        """After an interim look, by hypothesis: the least that is left to any intersection that holds it."""
        levels = self.rejected.astype(float)
        going = ~self.rejected & ~self.ended & ~np.isnan(self.z[..., -1])
        levels[going] = self._levels(going)
        return np.column_stack([levels[:, holding].min(axis=1) for holding in self.holds.T])
