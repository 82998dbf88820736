"""A closed report's estimates after subjects have switched, or amendments have moved the population."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from pydantic import Field

from trialdraw.analysis.changes.amended import Populations, populations
from trialdraw.analysis.changes.switching import Histories, SwitchingAdjusted, adjust
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.live import Row
from trialdraw.analysis.live.rows import Table
from trialdraw.design import Design
from trialdraw.interim.frozen import FrozenSubject

_DAYS = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}


class SwitchedComparison(SwitchingAdjusted):
    """Its subjects and strata are those of the look's own comparison. Intervals allow for one look and one arm."""

    outcome: str
    arm: str
    switched_elsewhere: int = Field(description="To a third arm's treatment. They are left as randomized.")


def after_switches(
    design: Design, control: str, subjects: Sequence[FrozenSubject], rows: Sequence[Row]
) -> list[SwitchedComparison]:
    """For the first survival outcome, once anyone has switched."""
    outcome = next((one for one in design.outcomes if one.type == "survival"), None)
    if outcome is None or all(subject.switched_to in (None, subject.arm) for subject in subjects):
        return []
    family = Family(design.plan.model_copy(update={"control": control}), outcome, [arm.code for arm in design.arms])
    table = Table(family, rows)
    data = table.data(outcome)
    arm, stratum, known, time, event = table.arm[0], table.stratum[0], data.seen[0], data.value[0], data.event[0]
    switch = np.array([np.inf if one.switched_at is None else one.switched_at for one in subjects], float)
    to = np.array([family.arms.index(one.switched_to or one.arm) for one in subjects])

    censor_time = None
    if outcome.unit:
        # Follow-up is taken to have ended on the last day that any outcome reaches, which may be long before the look.
        unit, start = timedelta(days=_DAYS[outcome.unit]), subjects[0].randomized_at
        entry = np.array([(one.randomized_at - start) / unit for one in subjects])
        censor_time = np.maximum((entry + time)[known].max(initial=0) - entry, time)

    found = []
    for (treated, in_subgroup), members in zip(family.hypotheses, table.members & known, strict=True):
        if in_subgroup or len(set(arm[members])) < 2:
            continue
        between = (to != arm) & np.isin(to, [treated, family.control])
        switches = np.where(between, switch, np.inf)[members]
        ends = None if censor_time is None else censor_time[members]
        histories = Histories(arm[members] == treated, time[members], event[members], switches, ends, stratum[members])
        elsewhere = int(np.sum(members & (to != arm) & ~between & (switch < time)))
        about = {"outcome": outcome.name, "arm": family.arms[treated], "switched_elsewhere": elsewhere}
        found.append(SwitchedComparison(**dict(adjust(histories, 2 * design.plan.alpha)), **about))
    return found


def after_amendments(design: Design, subjects: Sequence[FrozenSubject]) -> dict[str, Populations]:
    by_arm = {arm.code: populations(design, [one for one in subjects if one.arm == arm.code]) for arm in design.arms}
    return {arm: found for arm, found in by_arm.items() if found}
