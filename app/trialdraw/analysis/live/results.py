"""What a look's test decides and proposes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trialdraw.analysis.adaptations import Selection, conditional_power, drift, further_size, future_shares, select
from trialdraw.analysis.closed_test import ClosedTest
from trialdraw.analysis.live import inference
from trialdraw.analysis.live.findings import Comparison, Intersection, Point, Proposal
from trialdraw.analysis.live.history import History, members_of
from trialdraw.analysis.live.summaries import Contrasts
from trialdraw.analysis.live.timing import Progress, size_without
from trialdraw.analysis.numerics import Values, tail

_NEARLY_ALL = 0.9


class Results:
    def __init__(self, history: History, progress: Progress, contrasts: Contrasts, number: int) -> None:
        self.history, self.progress, self.contrasts, self.number = history, progress, contrasts, number
        self.family, self.plan, self.stage = history.family, history.family.plan, history.stages[-1]
        self.positions = inference.positions(history)
        self.scores = contrasts.strata.scores(self.family.null)
        self.observed = progress.observed[None]

    @cached_property
    def _errors(self) -> Values:
        return inference.conditional_errors(self.history, self.progress.end)[None]

    @cached_property
    def _intervals(self) -> list[tuple[float, float]]:
        return inference.combined_intervals(self.history)

    def _shares(self, selection: Selection) -> Values:
        ratios = {arm.code: arm.ratio for arm in self.progress.design.arms}
        return future_shares(
            self.family, selection, np.array([ratios[code] for code in self.family.arms]), self.observed
        )

    def comparisons(self, untested: Sequence[Comparison]) -> list[Comparison]:
        more = self._still_to_come(np.array([one.continuing for one in untested]))
        return [Comparison(**dict(one) | self._figures(index, one, more)) for index, one in enumerate(untested)]

    def _still_to_come(self, continuing: Values) -> Values:
        """By hypothesis, at the size in force."""
        family, progress = self.family, self.progress
        if not self.plan.combination:
            return continuing * self.observed * (progress.end / self.stage.amount - 1)
        open_arms = np.isin(np.arange(len(family.arms)), [family.control, *family.arm_of[continuing]])
        enriched = np.array([not np.any(continuing & ~family.in_subgroup)])
        return self._shares(Selection(open_arms[None], enriched)) * (progress.size - progress.count)

    def _figures(self, index: int, before: Comparison, more: Values) -> dict[str, object]:
        history, test, count = self.history, self.history.test, len(self.family.hypotheses)
        rejected, futile = (flags[0, index] for flags in history.verdict)
        ends = futile or self.stage.last or not self.progress.tested[index]
        figures: dict[str, object] = {"decision": "efficacy" if rejected else "futility" if ends else "continue"}
        if self.plan.margin:
            figures["superior"] = history.superior[index]
        z, efficacy, futility = self.positions[index - count]
        if np.isnan(z):
            untestable = self.progress.tested[index] and not before.notes
            return figures | (
                {"notes": ["This stage's own data are too few, or too alike, to test."]} if untestable else {}
            )

        adjusted = None
        if isinstance(test, ClosedTest):
            if count > 1:
                adjusted = min(one.z for one, holds in zip(self.positions, test.holds[:, index], strict=True) if holds)
            figures |= {"stage_z": test.z[0, index - count, -1], "repeated_interval": self._intervals[index]}
        else:
            figures["repeated_interval"] = self.contrasts.interval(index, efficacy)
        place = {"z": z, "adjusted_z": adjusted, "efficacy_bound": efficacy, "futility_bound": futility}
        point = Point(look=self.number, information=before.information, **place)
        figures |= place | {"tested": True, "p": tail(z), "path": [*before.path, point]}
        if before.decision == "efficacy":
            figures["notes"] = [*before.notes, "Its bound was crossed at an earlier look, and that stands."]
        binding = test.rule.binding if isinstance(test, ClosedTest) else test.schedule.planned.binding
        if rejected or self.stage.last or (futile and binding):
            if count == 1 and not before.after_stopping:
                figures["after_stopping"] = inference.after_stopping(history, self.number, before)
            return figures
        figures["conditional_error"] = self._errors[0, index]
        if more[0, index] > 0:
            figures["conditional_power"] = self._power(None, more)[0, index]
            if self.plan.effect is not None:
                figures["conditional_power_planned"] = self._power(self.plan.effect, more)[0, index]
        return figures

    def _power(self, effect: float | None, more: Values) -> Values:
        return conditional_power(self._errors, drift(self.family, self.scores, self.observed, effect), more)

    def intersections(self) -> list[Intersection]:
        if not isinstance(test := self.history.test, ClosedTest):
            return []
        members = members_of(self.family)
        return [
            Intersection(
                members=[members[one] for one in subset],
                stage_p=tail(test.z[0, index, -1]),
                z=self.positions[index].z,
                efficacy_bound=self.positions[index].efficacy,
                rejected=test.rejected[0, index],
            )
            for index, subset in enumerate(test.members)
            if len(subset) > 1
        ]

    def proposal(self, open_arms: Values, continuing: Values) -> Proposal:
        family, plan, progress = self.family, self.plan, self.progress
        selection = select(family, self.scores, self.history.verdict, continuing[None])
        if self.stage.last or not selection.open_arms.any():
            return Proposal(stop=True)
        closing = np.array(family.arms)[open_arms & ~selection.open_arms[0]].tolist()
        fields: dict[str, object] = {"close_arms": closing}
        if closing and not plan.combination and not family.is_survival:
            fields["target_size"] = size_without(progress.design, closing, self.contrasts.members.shape[1])
        if selection.enriched[0] and np.any(continuing & ~family.in_subgroup):
            allowed = progress.design.population
            fields["population"] = {
                name: [level for level in levels if level in allowed.get(name, levels)] or levels
                for name, levels in plan.subgroup.items()
            }
        if (rule := plan.resize) and not rule.blinded_at and len(self.history.stages) >= len(plan.information) - 1:
            trend = drift(family, self.scores, self.observed, plan.effect if rule.assume == "planned" else None)
            so_far = progress.count_of(family.continuing(*selection)[0])
            further = further_size(family, rule, self._errors, trend, self._shares(selection), progress.size - so_far)
            if (size := int(min(np.ceil(so_far + further[0] - 1e-9), rule.most))) > progress.size:
                fields["events" if family.is_survival else "target_size"] = size
        return Proposal(**fields)

    def notes(self, *, asked_for_final: bool) -> list[str]:
        stages, planned, notes = len(self.history.stages), len(self.plan.information), []
        if self.stage.last and not asked_for_final:
            notes.append("The plan has reached its end, so this look is the final one, and spends what is left.")
        if self.stage.last and stages < planned:
            notes.append(f"The test ends at look {stages} of the {planned} planned, and spends all that is left.")
        if self.stage.last and stages > 1 and not self.plan.combination and self.stage.amount < _NEARLY_ALL:
            notes.append("It ends short of its size. Its error is held only if the results played no part in that.")
        if not self.stage.last and stages >= planned:
            how = "from the conditional error that the last one left" if self.plan.combination else "as the plan allows"
            notes.append(f"This interim look was not planned. It spends {how}. Mark the last look as final.")
        if not self.plan.combination and not self.stage.last and self.stage.spending == 0:
            notes.append("With no planned size, only a final look can reject.")
        return notes
