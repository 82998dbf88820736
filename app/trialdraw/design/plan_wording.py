"""An analysis plan in words. Two plans that differ never read the same, since an amendment is told by its words."""

from collections.abc import Sequence

from trialdraw.design.analysis import Analysis, Outcome, Population, Resize, Select
from trialdraw.design.document import Design
from trialdraw.design.plans import Futility
from trialdraw.validation import as_text

BOUNDARIES = {
    "spending_obrien_fleming": "O'Brien-Fleming-type spending",
    "spending_pocock": "Pocock-type spending",
    "spending_power": "Kim-DeMets power spending",
    "spending_hwang_shih_decani": "Hwang-Shih-DeCani spending",
    "obrien_fleming": "O'Brien-Fleming",
    "pocock": "Pocock",
    "wang_tsiatis": "Wang-Tsiatis",
    "haybittle_peto": "Haybittle-Peto",
    "none": "No early stop for efficacy",
}
PARAMETERS = {"wang_tsiatis": "delta", "spending_power": "rho", "spending_hwang_shih_decani": "gamma"}
COMBINATIONS = {
    None: "Pooled, in a group sequential test",
    "inverse_normal": "Inverse normal combination test",
    "fisher": "Fisher's product test",
    "circular": "Circular conditional error function",
}
INTERSECTION_TESTS = {"dunnett": "Dunnett's test", "simes": "Simes's test", "bonferroni": "Bonferroni's test"}
_TESTS = {"continuous": "t test", "survival": "log-rank test", "score": "score test", "wald": "Wald test"}
_SCALES = {"binary": "risk difference", "continuous": "mean difference", "survival": "hazard ratio"}


def plan_in_words(design: Design) -> dict[str, str]:
    if not (plan := design.analysis):
        return {}
    primary = design.outcomes[0] if design.outcomes else None
    several = len(design.open_arms) > 2 or plan.subgroup or plan.intersection_test != "dunnett"
    has_bounds = plan.combination in (None, "inverse_normal")
    says_boundary = has_bounds and (len(plan.information) > 1 or plan.boundary != Analysis().boundary)
    terms = {
        "Control": f"Arm {design.plan.control}" + ("" if plan.control else ", as the first open arm"),
        "Test": primary and f"The {name_of_test(primary, plan)}",
        "Test stratified by": "The allocation's strata"
        if plan.stratify_by is None
        else ", ".join(plan.stratify_by) or "No factor",
        "Type I error": f"{percent(plan.alpha)}, one-sided",
        "Power": percent(1 - plan.beta),
        "Effect sought": primary and plan.effect is not None and on_scale(primary, plan.effect).capitalize(),
        "Non-inferiority margin": primary and plan.margin and on_scale(primary, plan.margin).capitalize(),
        "Planned events": plan.events and f"{plan.events:,}, in an arm and the control together",
        "Looks": f"At {series([percent(t) for t in plan.information])} of the information"
        if len(plan.information) > 1
        else "One, at the end",
        "Stages": (plan.combination or len(plan.information) > 1) and COMBINATIONS[plan.combination],
        "Efficacy boundary": says_boundary and boundary_in_words(plan.boundary, plan.parameter),
        "First look rejects": plan.alpha_1 and f"At a p-value of {as_text(plan.alpha_1)} or less",
        "Futility": (words := futility_in_words(plan)) and words[0].upper() + words[1:],
        "Subgroup": population_in_words(plan.subgroup),
        "Intersection test": plan.combination and several and INTERSECTION_TESTS[plan.intersection_test],
        "Selection": plan.select and f"Keep {selection_in_words(plan.select)}",
        "Size re-estimation": plan.resize and primary and f"Up to {resize_in_words(plan.resize, primary)}",
    }
    return {term: str(words) for term, words in terms.items() if words}


def type_in_words(outcome: Outcome) -> str:
    higher = outcome.better == "higher"
    return {
        "binary": f"binary; {int(higher)} is better",
        "continuous": f"continuous; {outcome.better} is better",
        "survival": f"{outcome.unit or 'time'} to an event; {'longer' if higher else 'shorter'} is better",
    }[outcome.type]


def population_in_words(population: Population) -> str:
    return " and ".join(f"{name} {' or '.join(levels)}" for name, levels in sorted(population.items()))


def name_of_test(primary: Outcome, plan: Analysis) -> str:
    return _TESTS[plan.test if primary.type == "binary" else primary.type]


def on_scale(primary: Outcome, value: float) -> str:
    return f"a {_SCALES[primary.type]} of {as_text(value)}"


def boundary_in_words(family: str, parameter: float | None) -> str:
    return BOUNDARIES[family] + ("" if parameter is None else f" ({PARAMETERS[family]} = {as_text(parameter)})")


def futility_in_words(plan: Analysis) -> str:
    if plan.alpha_0 or plan.combination == "circular":
        limit = as_text(plan.alpha_0) if plan.alpha_0 else "one half"
        return f"binding, at a stage's own p-value above {limit}"
    if not plan.futility:
        return ""
    return f"{'binding' if plan.futility.binding else 'non-binding'}, {_futility_bounds(plan.futility)}"


def _futility_bounds(futility: Futility) -> str:
    if futility.spending:
        return f"by {boundary_in_words(futility.spending, futility.parameter)} of beta"
    bounds = [f"{as_text(z)} at look {k}" for k, z in enumerate(futility.bounds or [], 1) if z is not None]
    return f"at a z below {series(bounds, 'or')}" if bounds else "at no look"


def selection_in_words(select: Select) -> str:
    if select.best:
        return "the best" if select.best == 1 else f"the best {select.best}"
    if select.within is not None:
        return f"those whose estimated benefit is within {as_text(select.within)} of the best"
    return f"those whose estimated benefit is above {as_text(select.above)}"


def resize_in_words(resize: Resize, primary: Outcome) -> str:
    most = f"{resize.most:,} {'events' if primary.type == 'survival' else 'subjects'}"
    zone = f", if that is at least {percent(resize.least_power)}" if resize.least_power else ""
    return f"{most}, by the conditional power at the {resize.assume} effect{zone}"


def percent(share: float) -> str:
    return f"{100 * share:.12g}%"


def series(items: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else items[0]
