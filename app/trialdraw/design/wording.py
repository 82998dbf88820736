"""A design in words, and the difference between two."""

from pydantic import BaseModel

from trialdraw.design.document import Arm, Design
from trialdraw.design.entry import Cap
from trialdraw.design.factors import Factor
from trialdraw.design.plan_wording import plan_in_words, population_in_words, type_in_words
from trialdraw.validation import as_text


class Change(BaseModel):
    what: str
    before: str | None
    after: str | None


def changes(old: Design, new: Design) -> list[Change]:
    before, after = in_words(old), in_words(new)
    terms = [term for term in after | before if before.get(term) != after.get(term)]
    return [Change(what=term, before=before.get(term), after=after.get(term)) for term in terms]


def in_words(design: Design) -> dict[str, str]:
    """All that it sets, apart from the method's parameters."""
    terms = {
        **{f"Arm {arm.code}": _arm(arm) for arm in design.arms},
        **{f"Factor {factor.name}": _factor(factor) for factor in design.factors},
        "Strata": ", ".join(design.strata),
        "Method": design.method.name,
        "Size": design.target_size and f"{design.target_size:,} subjects",
        "Planned recruitment": design.planned_months and f"{design.planned_months} months",
        **{
            f"Eligibility question {q.name}": f"{q.question} (must be {'yes' if q.answer else 'no'})"
            for q in design.eligibility
        },
        "Subject IDs": design.subject_id_pattern,
        "Caps": "; ".join(map(cap_in_words, design.caps)),
        "Population": population_in_words(design.population),
        "Kits": design.kits and "One for each subject",
        "Outcomes": ", ".join(f"{outcome.name} ({type_in_words(outcome)})" for outcome in design.outcomes),
        **plan_in_words(design),
    }
    return {term: str(words) for term, words in terms.items() if words}


def cap_in_words(cap: Cap) -> str:
    where = " and ".join(f"{name} {level}" for name, level in cap.where.items())
    parts = [f"at most {cap.limit:,}", where and f"with {where}", cap.each and f"for each {' and '.join(cap.each)}"]
    return " ".join(str(part) for part in parts if part)


def _arm(arm: Arm) -> str:
    return ", ".join(filter(None, [arm.name, f"ratio {arm.ratio}", "open" if arm.open else "closed"]))


def _factor(factor: Factor) -> str:
    limits = {"from": factor.minimum, "up to": factor.maximum}
    number = " ".join(["a number", *(f"{word} {as_text(at)}" for word, at in limits.items() if at is not None)])
    bands = f", banded as {'; '.join(factor.groups)}" if factor.cutpoints else ""
    words = "; ".join(factor.levels) or number + bands
    return f"{factor.label}: {words}" if factor.label else words
