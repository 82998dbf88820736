"""Designs and subjects as users hand them to the simulator."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from trialdraw.design import SITE, Design, Subject
from trialdraw.design.document import MOST_SITES
from trialdraw.files.columns import Column
from trialdraw.files.documents import read_json
from trialdraw.files.reading import read_table
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.validation import as_text, fold, match, parse

MOST_ROWS = 200_000

DesignSource = Design | Mapping[str, Any] | str | PathLike[str]
"""A design, a whole trial's registration, or the path of a JSON file with either."""
RowSource = Iterable[Mapping[str, Any]] | bytes | str | PathLike[str]
"""One mapping for each subject, a CSV or .xlsx file's content, or its path."""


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
    numbers = [*(factor.name for factor in design.factors if not factor.levels), *extras]
    wanted = [
        Column(name, required=name != SITE or by_site, is_number=name in numbers, heading=renamed.get(name))
        for name in known
    ]

    subjects: list[Subject] = []
    values: dict[str, list[Any]] = {name: [] for name in extras}
    for line, cells in _rows(source, wanted):
        try:
            if cells.get(SITE) == "":
                raise Invalid(Fault(SITE, "This is empty."))
            subjects.append(design.subject(cells.get(SITE, ""), {name: cells[name] for name in factors}))
            for name, read in extras.items():
                values[name].append(read(cells[name]))
        except Invalid as invalid:
            raise Invalid(*(replace(fault, line=line) for fault in invalid.faults)) from None
        if len(subjects) > MOST_ROWS:
            raise Invalid(Fault("file", f"It can have {MOST_ROWS:,} subjects."))
    if not subjects:
        raise Invalid(Fault("file", "There are no rows under the headings."))
    if len({fold(subject.levels[SITE]) for subject in subjects}) > MOST_SITES:
        raise Invalid(Fault(SITE, f"There can be {MOST_SITES:,} sites. Check that this is the right column."))
    return subjects, values


def _rows(source: RowSource, columns: list[Column]) -> Iterator[tuple[int, dict[str, str]]]:
    if isinstance(source, str) and "\n" in source:
        source = source.encode()
    if isinstance(source, bytes | str | PathLike):
        content = source if isinstance(source, bytes) else read_file(source)
        yield from read_table(content, columns, most_rows=MOST_ROWS).rows.items()
        return
    names = {fold(column.heading or column.name): column.name for column in columns}
    for line, record in enumerate(source, 1):
        if not isinstance(record, Mapping):
            raise Invalid(Fault("file", 'Give one dictionary for each subject, as to_dict("records") does in pandas.'))
        cells = {
            names[fold(key)]: "" if cell is None else str(as_text(cell))
            for key, cell in record.items()
            if fold(key) in names
        }
        yield line, {column.name: "" for column in columns if column.required} | cells


def read_file(path: str | PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise Invalid(Fault("file", f"{path} cannot be read: {error.strerror}.")) from None
