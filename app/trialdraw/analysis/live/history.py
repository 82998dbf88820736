"""The test, run again through the stages that the looks have stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialdraw.analysis.closed_test import ClosedTest
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.live.findings import Findings, Member, Stage, Statistic
from trialdraw.analysis.numerics import Values
from trialdraw.analysis.scores import Scores
from trialdraw.analysis.trial_test import Test, start_test
from trialdraw.analysis.verdicts import Timing, Verdict

_UNTESTED: Statistic = 0, 0, 0, None


def members_of(family: Family) -> list[Member]:
    return [Member(arm=family.arms[arm], population="subgroup" if part else "all") for arm, part in family.hypotheses]


def statistics_of(scores: Scores, tested: Values) -> list[Statistic]:
    usable = tested & (scores.variance[0] > 0)
    return [
        tuple(one) if use else _UNTESTED for one, use in zip(np.concatenate(scores).T.tolist(), usable, strict=True)
    ]


def scores_of(statistics: Sequence[Statistic]) -> Scores:
    score, variance, slope, df = np.array(statistics, float).T[:, None]
    return Scores(score, variance, slope, np.where(np.isnan(df), np.inf, df))


def timing_of(stage: Stage) -> Timing:
    return Timing(stage.amount, stage.spending, stage.last, stage.share)


def stages_of(family: Family, earlier: Sequence[Findings]) -> list[Stage]:
    """Each as if it had had today's hypotheses."""
    stages = []
    for findings in earlier:
        if not (stage := findings.stage):
            continue
        then = [Member(arm=one.arm, population=one.population) for one in findings.comparisons]
        places = [then.index(member) if member in then else -1 for member in members_of(family)]
        fields = {
            name: [[*statistics, _UNTESTED][place] for place in places]
            for name in ("statistics", "superiority")
            if (statistics := getattr(stage, name))
        }
        if stage.correlations:
            fields["correlations"] = np.pad(stage.correlations, (0, 1))[np.ix_(places, places)].tolist()
        stages.append(stage.model_copy(update=fields))
    return stages


@dataclass(frozen=True)
class History:
    family: Family
    stages: list[Stage]
    """At least one."""

    @cached_property
    def scores(self) -> list[Scores]:
        return [scores_of(stage.statistics) for stage in self.stages]

    @cached_property
    def _run(self) -> tuple[Test, Verdict]:
        test = start_test(self.family, 1, self.stages[0].least_correlation)
        verdicts = [
            test.look(scores.z, np.array([stage.correlations]), timing_of(stage))
            for scores, stage in zip(self.scores, self.stages, strict=True)
        ]
        return test, verdicts[-1]

    @property
    def test(self) -> Test:
        return self._run[0]

    @property
    def verdict(self) -> Verdict:
        return self._run[1]

    @cached_property
    def superior(self) -> Values:
        """It is tested only once every hypothesis is non-inferior, which keeps the family-wise error of both kinds."""
        stages = [stage.model_copy(update={"statistics": stage.superiority}) for stage in self.stages]
        return replace(self, stages=stages).verdict.rejected[0] & self.verdict.rejected.all()

    def rejects_alone(self, z: Sequence[Values]) -> Values:
        """Under a combination: whether the latest stage rejects, in trials of one hypothesis with these stages."""
        test = ClosedTest(self.family.plan, len(z[0]), 1)
        for own, stage in zip(z, self.stages, strict=True):
            ended = test.ended[:, 0].copy()
            test.look(own[:, None], np.ones((len(own), 1, 1)), timing_of(stage))
        return (own >= test.efficacy[:, 0]) & ~ended
