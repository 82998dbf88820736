"""Reads a list file against a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from trialdraw.design import SITE, Design
from trialdraw.files.reading import Row, Table, read_table
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Label, faults_of, fold, quoted

MOST_ROWS = 100_000
_MOST_FAULTS = 50
_REDCAP = {
    "redcap_randomization_group": "arm",
    "redcap_randomization_number": "code",
    "redcap_data_access_group": SITE,
}
_CODE = TypeAdapter[str](Label)


@dataclass(frozen=True)
class Entry:
    line: int
    stratum: tuple[str, ...]
    arm: str
    code: str | None


def read_list(content: bytes, design: Design, sites: Sequence[str]) -> tuple[list[Entry], list[str]]:
    """The file's rows in order, and the headings that were not read."""
    columns = ["arm", "code", *design.strata]
    headings = {name: name for name in columns} | {old: new for old, new in _REDCAP.items() if new in columns}
    table = read_table(content, headings, required=["arm", *design.strata])
    _refuse_other_strata(design, table)

    declared = design.groups | {SITE: list(sites), "arm": [arm.code for arm in design.arms]}
    spellings = {name: {fold(label): label for label in declared[name]} for name in ["arm", *design.strata]}
    entries: list[Entry] = []
    faults: list[Fault] = []
    for row in table.rows:
        try:
            entries.append(_entry(row, design, spellings))
        except Invalid as invalid:
            faults += invalid.faults
        if len(faults) >= _MOST_FAULTS:
            break
        if len(entries) > MOST_ROWS:
            raise Invalid(Fault("file", f"One file can have {MOST_ROWS:,} rows. Upload the rest after it."))
    if faults:
        raise Invalid(*faults)
    if not entries:
        raise Invalid(Fault("file", "There are no rows under the headings."))
    return entries, table.unread


def _refuse_other_strata(design: Design, table: Table) -> None:
    """A stratified list that was read as one sequence would be neither balanced nor random."""
    factors = {fold(factor.name) for factor in design.factors} | {SITE}
    from_redcap = any(heading in _REDCAP for heading in table.headings)  # There, every other column is a stratum.
    for heading in table.unread:
        if from_redcap or fold(heading) in factors:
            message = "The list is split by this, but it is not among the design's strata."
            raise Invalid(Fault(heading, message, heading, design.strata))


def _entry(row: Row, design: Design, spellings: Mapping[str, Mapping[str, str]]) -> Entry:
    labels = {}
    for name, known in spellings.items():
        cell = row.cells[name]
        # A spreadsheet in most of Europe saves the level 0.5 as 0,5.
        if (label := known.get(fold(cell)) or known.get(fold(cell).replace(",", "."))) is None:
            message = f"{quoted(cell)} is not in the design." if cell else "This is empty."
            raise Invalid(Fault(name, message, cell, list(known.values()), row.line))
        labels[name] = label
    try:
        code = _CODE.validate_python(row.cells["code"]) if row.cells.get("code") else None
    except ValidationError as error:
        raise Invalid(Fault("code", next(faults_of(error.errors())).message, line=row.line)) from None
    return Entry(row.line, tuple(labels[name] for name in design.strata), labels["arm"], code)
