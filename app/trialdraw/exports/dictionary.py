"""What each column of an export means."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from trialdraw.design import Design
from trialdraw.trials.schemas import SiteView

Type = Literal["text", "integer", "float", "boolean", "date", "datetime"]
Form = Literal["Randomization", "Conduct", "Outcomes"]


@dataclass(frozen=True)
class Variable:
    name: str
    meaning: str
    type: Type = "text"
    form: Form = "Randomization"
    """What is under Randomization never changes."""
    codes: Mapping[str, str] = field(default_factory=dict)
    """Each value that it can have, with its meaning."""


_ALWAYS = [
    Variable("sequence", "The order of allocation, from 1", "integer"),
    Variable("subject_id", "The subject's ID"),
    Variable("code", "The randomization code"),
    Variable("kit", "The first kit that they were given"),
    Variable("given:dose", "The dose that the method set", "float"),
    Variable("randomized_at", "When they were randomized, in UTC", "datetime"),
    Variable("site:date", "The day of that, in the site's time zone", "date"),
    Variable("design_version", "The version of the design that was in force", "integer"),
    Variable("mode", "Whether the trial is real", codes={"live": "A real trial", "test": "A test"}),
    Variable("mark:from_paper", "Allocated on paper during an outage", "boolean"),
    Variable("mark:imported", "Allocated by another system, before the trial moved here", "boolean"),
    Variable("mark:in_error", "Randomized in error. The allocation stands", "boolean", "Conduct"),
    Variable("mark:withdrawn", "Withdrawn", "boolean", "Conduct"),
    Variable("mark:unblinded", "Unblinded in an emergency", "boolean", "Conduct"),
    Variable("replacement:kit", "The kit that they now have, if their first was replaced", form="Conduct"),
    Variable("switch:time", "How long after randomization they switched treatment, if they did", "float", "Conduct"),
]


def dictionary(columns: Iterable[str], designs: Collection[Design], sites: Iterable[SiteView]) -> list[Variable]:
    """Over every version of the design, oldest first, since a level that was dropped is still some subject's."""
    known = {variable.name: variable for variable in _ALWAYS}
    known["site"] = Variable("site", "The site", codes={site.code: site.name or site.code for site in sites})
    for design in designs:
        for variable in _declared_in(design):
            earlier = known.get(variable.name, variable)
            if earlier.type == variable.type and bool(earlier.codes) == bool(variable.codes):
                known[variable.name] = replace(variable, codes={**earlier.codes, **variable.codes})
            else:
                known[variable.name] = replace(variable, type="text", codes={})
    return [known[column] for column in columns]


def _declared_in(design: Design) -> Iterable[Variable]:
    yield Variable("arm", "The allocated arm", codes={arm.code: arm.name or arm.code for arm in design.arms})
    for arm in design.arms:
        meaning = f"The chance that they had of arm {arm.code}. Empty if they were allocated elsewhere"
        yield Variable(f"probability:{arm.code}", meaning, "float")
    for factor in design.factors:
        name, label, groups = factor.name, factor.label or factor.name, {group: group for group in factor.groups}
        used = Variable(name, f"{label}, as it was used", codes=groups)
        used = used if factor.levels else replace(used, type="float", codes={})
        yield used
        meaning = f"{label}, as it now stands. Empty unless a factor was corrected"
        yield replace(used, name=f"corrected:{name}", meaning=meaning, form="Conduct")
        if factor.cutpoints:
            yield Variable(f"level:{name}", f"{label}, in the band that the method saw", codes=groups)
    for outcome in design.outcomes:
        name, meaning = outcome.name, f"{outcome.name}, where {outcome.better} is better. Empty if awaited or missing"
        if outcome.type == "binary":
            yield Variable(f"outcome:{name}", meaning, "integer", "Outcomes", {"0": "No", "1": "Yes"})
        else:
            yield Variable(f"outcome:{name}", meaning, "float", "Outcomes")
        yield Variable(f"time:{name}", f"{name}: time to the event or the last contact", "float", "Outcomes")
        yield Variable(f"event:{name}", f"{name}: whether the event happened then", "boolean", "Outcomes")
        yield Variable(f"missing:{name}", f"{name}: whether it will never be known", "boolean", "Outcomes")
