"""One look: which data it tests, and what it leaves for the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.live.findings import Comparison, Contrast, Findings, Stage
from trialdraw.analysis.live.history import History, members_of, scores_of, stages_of, statistics_of
from trialdraw.analysis.live.results import Results
from trialdraw.analysis.live.rows import Row, Table
from trialdraw.analysis.live.summaries import Contrasts, arm_findings
from trialdraw.analysis.live.timing import Progress
from trialdraw.analysis.numerics import Values, tail
from trialdraw.analysis.scores import Strata
from trialdraw.analysis.trial_test import evidence, planned_correlation
from trialdraw.design import Design
from trialdraw.design.plans import LEAST_GAP


def take_look(
    design: Design,
    rows: Sequence[Row],
    earlier: Sequence[Findings] = (),
    *,
    activated: Design | None = None,
    final: bool = False,
    safety_only: bool = False,
    unplanned: bool = False,
) -> Findings:
    activated, control = activated or design, design.plan.control
    known = {control, *(row.arm for row in rows), *(arm.code for findings in earlier for arm in findings.arms)}
    codes = [arm.code for arm in design.arms if arm.open or arm.code in known]
    findings = Findings(
        number=len(earlier) + 1,
        safety_only=safety_only,
        control=control,
        arms=[arm_findings(design, code, rows) for code in codes],
    )
    if not design.outcomes:
        return findings.model_copy(update={"notes": ["The design has no outcomes, so there is nothing to compare."]})
    family = Family(design.plan, design.outcomes[0], codes)
    return _Look(family, design, activated, Table(family, rows), earlier).complete(
        findings, final=final, unplanned=unplanned
    )


def is_enriched(design: Design) -> bool:
    subgroup, population = design.plan.subgroup, design.population
    return bool(subgroup) and all(name in population and {*population[name]} <= {*subgroup[name]} for name in subgroup)


class _Look:
    def __init__(
        self, family: Family, design: Design, activated: Design, table: Table, earlier: Sequence[Findings]
    ) -> None:
        self.family, self.design, self.table, self.earlier = family, design, table, earlier
        self.stages = stages_of(family, earlier)
        self.latest_stage = max((findings.number for findings in earlier if findings.stage), default=0)
        self.whole = Strata(family, table.data(family.outcome))
        self.open_arms = np.isin(family.arms, [arm.code for arm in design.open_arms])
        self.continuing = family.continuing(self.open_arms, is_enriched(design))
        data = self.whole.data
        counted = (data.seen & data.event if family.is_survival else data.seen)[0]
        by_arm = np.bincount(table.arm[0, counted], minlength=len(family.arms))
        lost = sum(bool(one.missing) for row in table.rows if (one := row.outcomes.get(family.outcome.name)))
        observed = table.members @ counted.astype(int)
        self.progress = Progress(family, design, activated, by_arm, observed, self._tested(), lost)

    def _tested(self) -> Values:
        """A hypothesis stays in a stage once anyone has seen part of that stage, or its leaving would bias the rest."""
        if not self.stages:
            return np.ones_like(self.continuing)
        since = self.earlier[self.latest_stage :]
        seen = {(one.arm, one.population) for findings in since for one in findings.comparisons if one.continuing}
        return self.continuing | [(one.arm, one.population) in seen for one in members_of(self.family)]

    def complete(self, findings: Findings, *, final: bool, unplanned: bool) -> Findings:
        family, notes = self.family, list[str]()
        contrasts = Contrasts(self.whole, self.table.members)
        comparisons = [self._untested(index, contrasts.of(index)) for index in range(len(family.hypotheses))]
        fields: dict[str, object] = {"information": self.progress.information, "secondary": self._secondary()}
        fields["final"] = over = any(before.final for before in self.earlier)
        if np.isnan(self.progress.information):
            field = "analysis.events" if family.is_survival else "target_size"
            notes.append(f"The design has no {field}, so the information is unknown. Looks are taken to be as planned.")

        if findings.safety_only:
            notes.append("This look is for safety only. It tests nothing and spends nothing.")
        elif over:
            notes.append(
                "The test ended at an earlier look, whose decisions stand. These figures only describe the data."
            )
            comparisons = self._described(comparisons)
        elif stage := self._stage(final=final, unplanned=unplanned):
            results = Results(History(family, [*self.stages, stage]), self.progress, contrasts, findings.number)
            comparisons = results.comparisons(comparisons)
            proposal = results.proposal(self.open_arms, self.continuing)
            fields |= {
                "stage": stage,
                "final": stage.last,
                "intersections": results.intersections(),
                "proposal": proposal,
            }
            notes += results.notes(asked_for_final=final)
        else:
            notes.append("There is nothing new to test by, so this look spends nothing. Its data count at the next.")
            comparisons = self._described(comparisons)
            if final:
                fields["final"] = bool(self.stages)
                notes.append("If the trial ends here, nothing more is rejected.")
                comparisons = [_ended(comparison) for comparison in comparisons]
        return Findings.model_validate(dict(findings) | fields | {"comparisons": comparisons, "notes": notes})

    def _described(self, comparisons: list[Comparison]) -> list[Comparison]:
        """With the z of all the data, which is set against no bound."""
        scores = self.whole.scores(self.family.null)
        return [
            Comparison(**dict(one) | {"z": z, "p": tail(z)}) if variance > 0 else one
            for one, z, variance in zip(comparisons, scores.z[0], scores.variance[0], strict=True)
        ]

    def _stage(self, *, final: bool, unplanned: bool) -> Stage | None:
        family, progress, stages = self.family, self.progress, self.stages
        new = np.array([[(row.first_look or np.inf) > self.latest_stage for row in self.table.rows]], bool)
        found = evidence(self.whole, family.null, new=new, earlier=[scores_of(one.statistics) for one in stages])
        if not np.any(progress.tested & (found.scores.variance > 0)):
            return None
        timing = progress.timing(stages, final=final, unplanned=unplanned)
        if stages and not family.plan.combination and timing.amount <= stages[-1].amount * (1 + LEAST_GAP):
            # To ask for a lower bound for a z that is known already would inflate the error.
            may_end = stages[-1].spending == 0 or progress.timing(stages, final=False).last
            if not (timing.last and may_end):
                return None
        superiority = None
        if family.plan.margin:
            against_zero = evidence(
                self.whole, 0, new=new, earlier=[scores_of(one.superiority or []) for one in stages]
            )
            superiority = statistics_of(against_zero.scores, progress.tested)
        return Stage(
            statistics=statistics_of(found.scores, progress.tested),
            superiority=superiority,
            correlations=None if found.correlation is None else found.correlation[0].tolist(),
            least_correlation=stages[0].least_correlation if stages else self._least_correlation(),
            count=progress.count,
            **timing._asdict(),
        )

    def _least_correlation(self) -> float:
        """As planned, unless a change of arms or ratio has lowered it."""
        planned = planned_correlation(self.progress.activated)
        if len({row.period for row in self.table.rows}) < 2 and self.open_arms.all():
            return min(planned, planned_correlation(self.design))
        return min(planned, float(np.floor(100 * self.whole.correlation().min() + 1e-9) / 100))

    def _untested(self, index: int, contrast: Contrast) -> Comparison:
        """As it stands before this look's test."""
        before = [
            one
            for findings in self.earlier
            for one in findings.comparisons
            if (one.arm, one.population) == (contrast.arm, contrast.population)
        ]
        kept = {name: getattr(before[-1], name) for name in ("superior", "after_stopping", "path")} if before else {}
        decision, notes = "continue", []
        if before and before[-1].decision == "efficacy":
            decision = "efficacy"
        elif not self.progress.tested[index] or any(one.final for one in self.earlier):
            decision = "futility"
        if not self.continuing[index]:
            notes.append("This arm or population is no longer being enrolled.")
        return Comparison(
            **dict(contrast),
            **kept,
            continuing=self.continuing[index],
            information=self.progress.informations[index],
            decision=decision,
            notes=notes + self._shortcomings(index, contrast),
        )

    def _shortcomings(self, index: int, contrast: Contrast) -> list[str]:
        whole, family = self.whole, self.family
        for arm, count in (contrast.arm, whole.n1), (family.arms[family.control], whole.n0):
            if not count[index].any():
                return [f"Nobody on arm {arm} has an outcome yet, so there is nothing to compare."]
        if not whole.weight[index].any():
            return ["No stratum has outcomes from both arms, so there is nothing to compare."]
        if family.is_survival and not self.progress.observed[index]:
            return ["There are no events yet, so there is nothing to compare."]
        if family.is_survival and contrast.estimate is None:
            return ["There is no hazard ratio: that takes an event in each arm while the other has subjects at risk."]
        if whole.scores(family.null).variance[0, index] == 0:
            return ["The outcome does not vary enough to be tested: its estimated variance is zero."]
        return []

    def _secondary(self) -> list[Contrast]:
        plan, found = self.family.plan.model_copy(update={"margin": None}), []
        for outcome in self.design.outcomes[1:]:
            family = replace(self.family, plan=plan, outcome=outcome)
            contrasts = Contrasts(Strata(family, self.table.data(outcome)), self.table.members)
            found += [contrasts.of(index) for index in range(len(family.hypotheses))]
        return found


def _ended(comparison: Comparison) -> Comparison:
    return comparison if comparison.decision == "efficacy" else comparison.model_copy(update={"decision": "futility"})
