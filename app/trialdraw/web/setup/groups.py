"""Fields put together into a document. A field is named by its path in it, as a fault is, so each finds the other."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from trialdraw.problems import Fault, Invalid, listed
from trialdraw.trials.worksheets import Answers
from trialdraw.validation import fold, quoted
from trialdraw.web.setup.inputs import LEFT_OUT, Input

Values = dict[str, Any]


@dataclass(frozen=True)
class Group:
    control: ClassVar[str] = "group"

    name: str
    label: str
    parts: Sequence["Part"]
    hint: str | None = None


@dataclass(frozen=True)
class Rows:
    """A list that grows by "Add another". The field with its own name says how many rows it has."""

    control: ClassVar[str] = "rows"

    name: str
    label: str
    noun: str
    parts: Sequence[Input]
    most: int
    least: int = 0
    fixed: int = 0
    """How many of the first rows cannot be removed."""
    hint: str | None = None
    known_by: str = ""
    """The field that says which of the trial's rows a typed row is."""

    def count(self, answers: Answers) -> int:
        text = "".join(answers.get(self.name, []))
        return min(int(text), self.most) if text.isdecimal() and len(text) < 9 else 0

    def split(self, answers: Answers) -> list[Answers]:
        return [
            {part.name: answers.get(f"{self.name}.{place}.{part.name}", []) for part in self.parts}
            for place in range(self.count(answers))
        ]

    def join(self, rows: Sequence[Answers]) -> Answers:
        rows = [*rows[: self.most], *[self.new_row] * (self.least - len(rows))]
        cells = {f"{self.name}.{place}.{name}": row[name] for place, row in enumerate(rows) for name in row}
        return {self.name: [str(len(rows))], **cells}

    @property
    def new_row(self) -> Answers:
        return show(self.parts, {})


Part = Input | Group | Rows


def show(parts: Sequence[Part], values: Mapping[str, Any], path: str = "") -> Answers:
    answers: Answers = {}
    for part in parts:
        name, value = path + part.name, values.get(part.name)
        if isinstance(part, Rows):
            answers |= part.join([show(part.parts, row) for row in value or []])
        elif isinstance(part, Group):
            answers |= show(part.parts, value or {}, f"{name}.")
        else:
            value = values.get(part.name, part.default)
            answers[name] = [] if value is None else [text for text in part.show(value) if text]
    return answers


def typed(parts: Sequence[Part], fields: Sequence[tuple[str, str]], *, add: str = "", remove: str = "") -> Answers:
    """What a posted form says of these parts. A row that was left as it came is dropped, unless one is being added."""
    posted: Answers = {}
    for name, text in fields:
        if text.strip():
            posted.setdefault(name, []).append(text.replace("\r\n", "\n"))
    answers = {name: posted.get(name, []) for name, _ in inputs(parts, posted)}
    for part in parts:
        if isinstance(part, Rows):
            answers = {name: texts for name, texts in answers.items() if not name.startswith(f"{part.name}.")}
            rows = [row for place, row in enumerate(part.split(posted)) if remove != f"{part.name}.{place}"]
            rows = rows if add or remove else [row for row in rows if row != part.new_row]
            answers |= part.join([*rows, part.new_row] if add == part.name else rows)
    return answers


def read(parts: Sequence[Part], answers: Answers, faults: list[Fault], path: str = "") -> Values:
    """What cannot be read is left out, and added to `faults`."""
    values: Values = {}
    for part in parts:
        name = path + part.name
        if isinstance(part, Rows):
            places = range(part.count(answers))
            values[part.name] = [read(part.parts, answers, faults, f"{name}.{place}.") for place in places]
        elif isinstance(part, Group):
            values[part.name] = read(part.parts, answers, faults, f"{name}.")
        elif part.only_for in (None, values.get("type")):
            try:
                values[part.name] = part.read(answers.get(name, []))
            except Invalid as invalid:
                faults += [Fault(name, fault.message) for fault in invalid.faults]
    return {name: value for name, value in values.items() if value is not LEFT_OUT}


def keeping_unasked(parts: Sequence[Part], values: Values, saved: Values) -> Values:
    """A row that the trial has already keeps whatever the form has no field for."""
    for part in parts:
        if isinstance(part, Rows) and part.known_by:
            asked = {field.name for field in part.parts}
            before = {fold(row[part.known_by]): row for row in saved.get(part.name, [])}
            for row in values[part.name]:
                same = before.get(fold(row.get(part.known_by, "")), {})
                row |= {name: value for name, value in same.items() if name not in asked}
    return values


def in_order_of(original: Answers, answers: Answers) -> Answers:
    """Ticks come in the order of the page, and that alone must not count as a change."""
    return {
        name: original[name] if set(texts) == set(original.get(name, [""])) else texts
        for name, texts in answers.items()
    }


def inputs(parts: Sequence[Part], answers: Answers, path: str = "") -> Iterator[tuple[str, Input]]:
    for part in parts:
        name = path + part.name
        if isinstance(part, Rows):
            for place in range(part.count(answers)):
                yield from inputs(part.parts, answers, f"{name}.{place}.")
        elif isinstance(part, Group):
            yield from inputs(part.parts, answers, f"{name}.")
        else:
            yield name, part


def beside_fields(faults: Sequence[Fault], parts: Sequence[Part], answers: Answers) -> tuple[Fault, ...]:
    """The first fault that each field has, in the order of the page. One that no field owns comes last."""
    names = [name for name, _ in inputs(parts, answers)]
    placed: dict[str, Fault] = {}
    for fault in faults:
        name = _owner(fault, names, answers)
        placed.setdefault(name, plainly(fault, name))
    return tuple(placed[name] for name in [*names, ""] if name in placed)


def plainly(fault: Fault, name: str) -> Fault:
    """For the field `name`, without Pydantic's words. With no field to stand beside, it says what it is about."""
    message = re.sub("^(Input|String|List) should", "Must", fault.message)
    if message.startswith("Must match pattern"):
        message = f"{quoted(fault.value)} has a space or a sign that cannot be used here."
    about = f"{fault.field.removeprefix('design.')}: " if fault.field and not name else ""
    return Fault(name, about + message + (f" It can be: {listed(fault.allowed)}." if fault.allowed else ""))


def _owner(fault: Fault, names: list[str], answers: Answers) -> str:
    path = fault.field.removeprefix("design.")
    if holding := [name for name in names if f"{path}.".startswith(f"{name}.")]:
        return max(holding, key=len)
    # It is about several fields, such as two arms with one code: the last that has the value is the one to change.
    inside = [name for name in names if name.startswith(f"{path}.")]
    having = [name for name in inside if fold("".join(answers.get(name, []))) == fold(str(fault.value))]
    return having[-1] if having else inside[0] if inside else ""


def as_fields(answers: Answers) -> list[tuple[str, str]]:
    return [(name, text) for name, texts in answers.items() for text in texts]
