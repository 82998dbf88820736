"""Who may enter a trial: eligibility questions, the form of an id, and caps."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field

from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.validation import Document, Flag, Label, Line, fold, quoted, refuse_repeats

_WILDCARDS = {"#": "[0-9]", "?": r"[^\W\d_]"}


class Question(Document):
    name: Label
    question: Line
    answer: Flag = Field(True, description="What an eligible subject answers: false for an exclusion criterion.")


class Cap(Document):
    """At most `limit` subjects who match `where`, in each combination of the levels of `each`."""

    limit: Annotated[int, Field(strict=True, ge=0, le=10_000_000)]
    where: dict[Label, Label] = Field({}, description="A level for each of some factors, `site` among them.")
    each: list[Label] = Field([], description="Factors, `site` among them.")

    def cell(self, levels: Mapping[str, str]) -> dict[str, str] | None:
        """The levels that the subject shares with all who count toward the same limit, if the cap is on them."""
        names = [*self.where, *self.each]
        if any(name not in levels for name in names):
            return None
        matches = all(fold(levels[name]) == fold(level) for name, level in self.where.items())
        return {name: levels[name] for name in names} if matches else None


def check_eligibility(questions: Sequence[Question], answers: Mapping[str, bool]) -> None:
    refuse_repeats("eligibility", answers)
    known, given = {fold(question.name) for question in questions}, {fold(name): answers[name] for name in answers}
    faults = [
        Fault(name, "This trial has no such question.", answer, [question.name for question in questions])
        for name, answer in answers.items()
        if fold(name) not in known
    ]
    for question in questions:
        if (answer := given.get(fold(question.name))) is None:
            faults.append(Fault(question.name, "This is required. Answer yes or no."))
        elif answer != question.answer:
            faults.append(Fault(question.name, "With this answer the subject is not eligible.", answer))
    if faults:
        raise Invalid(*(fault.under("eligibility") for fault in faults))


def check_subject_id(pattern: str | None, subject_id: str, site: str) -> None:
    """A mask, not a regular expression: it can be shown to a nurse, and cannot be made to run for ever."""
    if pattern is None:
        return
    parts = (
        "".join(_WILDCARDS.get(sign) or re.escape(sign) for sign in part) for part in fold(pattern).split("{site}")
    )
    if not re.fullmatch(re.escape(fold(site)).join(parts), fold(subject_id)):
        message = (
            f"{quoted(subject_id)} is not an id of this trial. At this site they look like {example_id(pattern, site)}."
        )
        raise Invalid(Fault("subject_id", message, subject_id))


def example_id(pattern: str, site: str) -> str:
    return site.join(re.split(r"(?i)\{site\}", pattern.replace("#", "0").replace("?", "A")))


def check_population(population: Mapping[str, Sequence[str]], levels: Mapping[str, str]) -> None:
    for name, allowed in population.items():
        if levels[name] not in allowed:
            raise Conflict(f"This subject is not eligible. The trial now takes only {name} {' or '.join(allowed)}.")
