"""Reads a kit file against a design."""

from collections.abc import Callable, Iterable
from functools import cache

from pydantic import TypeAdapter, ValidationError

from trialdraw.design import Design
from trialdraw.files.dates import read_date
from trialdraw.files.reading import Row, read_table
from trialdraw.problems import Fault, Invalid, listed
from trialdraw.proof.events.kits import NEVER, ListedKit
from trialdraw.validation import Label, faults_of, fold, match, quoted

MOST_ROWS = 100_000
MOST_FAULTS = 50
_HEADINGS = {
    "kit": ["kit number", "kit no", "kit id"],
    "arm": [],
    "site": [],
    "expires": ["expiry", "expiry date", "expiration", "expiration date"],
    "batch": ["batch number", "lot", "lot number"],
}
_LABEL = TypeAdapter[str](Label)

_Readers = dict[str, Callable[[str], str]]


def read_kits(content: bytes, design: Design, sites: Iterable[str]) -> tuple[dict[int, ListedKit], list[str]]:
    """The file's kits by their lines, and what is doubtful about the file."""
    spellings = {
        heading.replace(" ", space): name
        for name, others in _HEADINGS.items()
        for heading in (name, *others)
        for space in " _"
    }
    table = read_table(content, spellings, required=["kit", "arm", "site"])
    readers = _readers(design, sorted(sites))
    kits: dict[int, ListedKit] = {}
    lines: dict[str, int] = {}
    faults: list[Fault] = []
    for row in table.rows:
        try:
            kit = kits[row.line] = _kit(row, readers)
            if (first := lines.setdefault(fold(kit.kit), row.line)) != row.line:
                message = f"{quoted(kit.kit)} is on line {first} too. A kit number must be unique in the trial."
                faults.append(Fault("kit", message, kit.kit, line=row.line))
        except Invalid as invalid:
            faults += invalid.faults
        if len(faults) >= MOST_FAULTS:
            break
        if len(kits) > MOST_ROWS:
            raise Invalid(Fault("file", f"One file can have {MOST_ROWS:,} kits. Upload the rest after it."))
    if faults:
        raise Invalid(*faults)
    if not kits:
        raise Invalid(Fault("file", "There are no rows under the headings."))

    doubts = [f"These columns were not read: {listed(table.unread)}."] if table.unread else []
    if 0 < len(undated := [kit.kit for kit in kits.values() if kit.expires == NEVER]) < len(kits):
        doubts.append(f"These kits have no expiry date, so they are taken never to expire: {listed(undated)}.")
    return kits, doubts


def _readers(design: Design, sites: list[str]) -> _Readers:
    """Most cells repeat, so most are read only once."""
    arms = [arm.code for arm in design.arms]
    return {
        "kit": _label,
        "arm": cache(lambda cell: match("arm", cell, arms, what="an arm of this trial")),
        "site": cache(lambda cell: match("site", cell, sites, what="one of your sites")),
        "expires": cache(lambda cell: read_date(cell).isoformat()),
        "batch": cache(_label),
    }


def _label(cell: str) -> str:
    try:
        return _LABEL.validate_python(cell)
    except ValidationError as error:
        raise ValueError(next(faults_of(error.errors())).message) from None


def _kit(row: Row, readers: _Readers) -> ListedKit:
    read: dict[str, str] = {}
    faults = []
    for name, cell in row.cells.items():
        try:
            if cell:
                read[name] = readers[name](cell)
            elif name not in ("expires", "batch"):
                raise ValueError("This is empty.")
        except Invalid as invalid:
            faults += [Fault(name, fault.message, cell, fault.allowed, row.line) for fault in invalid.faults]
        except ValueError as error:
            faults.append(Fault(name, str(error), cell, line=row.line))
    if faults:
        raise Invalid(*faults)
    return ListedKit(read["kit"], read["arm"], read["site"], read.get("expires", NEVER), read.get("batch"))
