"""Which amendments leave a trial's test valid, once someone has seen outcomes by arm."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from trialdraw.analysis.live.findings import Findings
from trialdraw.analysis.live.timing import size_without
from trialdraw.analysis.trial_test import check_plan
from trialdraw.design import Design
from trialdraw.problems import Conflict

_ADVISORY = {"control", "events", "effect", "select", "resize"}


def check_amendment(old: Design, new: Design, earlier: Sequence[Findings]) -> None:
    """An arm other than the control may always be closed: dropping a hypothesis spends no error."""
    check_plan(new)
    named = new.analysis and new.analysis.control
    control = (old if old.outcomes and (earlier or not named) else new).plan.control
    if new.outcomes and control not in [arm.code for arm in new.open_arms]:
        raise Conflict(f"Arm {control} is the control, and every comparison needs it. Keep it open.")
    if not earlier or not old.outcomes:
        return
    if new.plan.margin != old.plan.margin:
        raise Conflict("A margin cannot be set, changed or removed after an unblinded look.")
    if new.outcomes[:1] != old.outcomes[:1]:
        raise Conflict("The primary outcome cannot change after an unblinded look.")
    fixed = [name for name, value in new.plan if name not in _ADVISORY and value != getattr(old.plan, name)]
    if fixed := fixed + (["control"] if new.plan.control != control else []):
        hint = " To change the strata alone, name the present ones in stratify_by." if "stratify_by" in fixed else ""
        raise Conflict(f"The analysis plan's {', '.join(fixed)} cannot change after an unblinded look.{hint}")
    if any(new.groups.get(name) != old.groups[name] for name in old.plan.subgroup):
        raise Conflict("The factors that define the subgroup cannot change after an unblinded look.")
    for change in _adaptations(old, new, enrolled=sum(arm.subjects for arm in earlier[-1].arms)):
        if not old.plan.combination:
            raise Conflict(
                f"After an unblinded look, {change} would inflate the error rate. It is allowed only under a "
                "combination test, and this plan has none."
            )
        if earlier[-1].safety_only:
            raise Conflict(
                f"A safety-only look has shown part of this stage by arm, so {change} would inflate the error rate. "
                "Take a look that tests first: it closes the stage."
            )
    if new.population != old.population and not _is_planned_enrichment(old, new):
        raise Conflict("After an unblinded look, the population can be restricted only to the plan's subgroup.")


def _adaptations(old: Design, new: Design, *, enrolled: int) -> Iterator[str]:
    before, after = ({arm.code for arm in design.open_arms} for design in (old, new))
    least = size_without(old, before - after, enrolled)
    sheds_a_closed_arms_share = least and least <= (new.target_size or 0) <= (old.target_size or 0)
    if new.plan.events != old.plan.events or (new.target_size != old.target_size and not sheds_a_closed_arms_share):
        yield "a change of size"
    if len({Fraction(b.ratio, a.ratio) for a, b in zip(old.arms, new.arms, strict=False) if a.open and b.open}) > 1:
        yield "a change of ratio"
    if after - before:
        yield "opening an arm"
    if new.population != old.population:
        yield "a change of population"


def _is_planned_enrichment(old: Design, new: Design) -> bool:
    subgroup = old.plan.subgroup
    inside = {name: {*levels} & {*old.population.get(name, levels)} for name, levels in subgroup.items()}
    return {name: {*levels} for name, levels in new.population.items()} == {
        name: {*levels} for name, levels in old.population.items()
    } | inside
