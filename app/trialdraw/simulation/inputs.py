"""Designs and subjects as users hand them to the simulator."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from trialdraw.design import SITE, Design, Subject
from trialdraw.design.document import MOST_SITES
from trialdraw.files.documents import read_json
from trialdraw.files.reading import Row, read_table
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.validation import as_text, fold, match, parse

MOST_ROWS = 200_000

DesignSource = Design | Mapping[str, Any] | str | PathLike[str]
"""A design, a whole trial's registration, or the path of a JSON file with either."""
RowSource = Iterable[Mapping[str, Any]] | bytes | str | PathLike[str]
"""One mapping for each subject, a CSV file's content, or its path."""

_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))")  # 1,234 could be either, and is refused.


def read_design(source: DesignSource) -> Design:
    if isinstance(source, Design):
        return source
    document = read_json(read_file(source)) if isinstance(source, str | PathLike) else source
    with faults_under("design"):
        return parse(Design, document.get("design", document) if isinstance(document, Mapping) else document)


def read_subjects(
    method: AnyMethod,
    source: RowSource,
    columns: Mapping[str, str],
    extras: Mapping[str, Callable[[str], Any]] | None = None,
) -> tuple[list[Subject], dict[str, list[Any]]]:
    """The subjects, and each extra column as its function reads it. `columns` gives headings that are not the names."""
    design, extras = method.design, extras or {}
    factors = [factor.name for factor in design.factors]
    known = [*factors, SITE, *extras]
    renamed = {match("columns", name, known, what="needed here"): heading for name, heading in columns.items()}
    by_site = SITE in renamed or method.by_site
    headings = {name: name for name in known if name not in renamed} | {old: new for new, old in renamed.items()}

    subjects: list[Subject] = []
    values: dict[str, list[Any]] = {name: [] for name in extras}
    for row in _rows(source, headings, required=[name for name in known if name != SITE or by_site]):
        try:
            if row.cells.get(SITE) == "":
                raise Invalid(Fault(SITE, "This is empty."))
            given = {factor.name: _spelt(row.cells[factor.name], factor.levels) for factor in design.factors}
            subjects.append(design.subject(row.cells.get(SITE, ""), given))
            for name, read in extras.items():
                values[name].append(read(_spelt(row.cells[name], [arm.code for arm in design.arms])))
        except Invalid as invalid:
            raise Invalid(*(replace(fault, line=row.line) for fault in invalid.faults)) from None
        if len(subjects) > MOST_ROWS:
            raise Invalid(Fault("file", f"It can have {MOST_ROWS:,} subjects."))
    if not subjects:
        raise Invalid(Fault("file", "There are no rows under the headings."))
    if len({fold(subject.levels[SITE]) for subject in subjects}) > MOST_SITES:
        raise Invalid(Fault(SITE, f"There can be {MOST_SITES:,} sites. Check that this is the right column."))
    return subjects, values


def _rows(source: RowSource, headings: Mapping[str, str], required: list[str]) -> Iterator[Row]:
    if isinstance(source, str) and "\n" in source:
        source = source.encode()
    if isinstance(source, bytes | str | PathLike):
        content = source if isinstance(source, bytes) else read_file(source)
        yield from read_table(content, headings, required=required).rows
        return
    names = {fold(heading): name for heading, name in headings.items()}
    for line, record in enumerate(source, 1):
        if not isinstance(record, Mapping):
            raise Invalid(Fault("file", 'Give one dictionary for each subject, as to_dict("records") does in pandas.'))
        cells = {
            names[fold(key)]: "" if cell is None else str(as_text(cell))
            for key, cell in record.items()
            if fold(key) in names
        }
        yield Row(line, dict.fromkeys(required, "") | cells)


def _spelt(cell: str, labels: list[str]) -> str:
    return cell.replace(",", ".") if cell not in labels and _DECIMAL_COMMA.fullmatch(cell) else cell


def read_file(path: str | PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise Invalid(Fault("file", f"{path} cannot be read: {error.strerror}.")) from None
