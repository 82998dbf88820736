"""Reads a table of text as people really save one."""

import codecs
import csv
import io
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from trialdraw.problems import Fault, Invalid
from trialdraw.validation import fold

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class Table:
    rows: Iterator[Row]
    headings: list[str]
    """Folded."""
    unread: list[str]
    """The headings that were not asked for."""


def read_table(content: bytes, headings: Mapping[str, str], *, required: Collection[str]) -> Table:
    """Read the columns that `headings` maps to, by any of their headings. Empty rows are passed over."""
    text = _decode(content)
    names = {fold(heading): name for heading, name in headings.items()}
    delimiter, header_line, header = _find_header(text, names, required)
    columns: dict[str, int] = {}
    for place, heading in enumerate(header):
        if (name := names.get(fold(heading))) and columns.setdefault(name, place) != place:
            raise Invalid(Fault(name, "Two columns give this. Remove one.", heading, line=header_line))

    def rows() -> Iterator[Row]:
        for line, record in _records(text, delimiter):
            # A row that holds only a note, in a column with no heading, is no row.
            if line <= header_line or not any(fold(a) and fold(b) for a, b in zip(header, record, strict=False)):
                continue
            if any(map(fold, record[len(header) :])):
                message = f"This row has more cells than the headings. Quote any value that has {delimiter!r} in it."
                raise Invalid(Fault("file", message, line=line))
            yield Row(line, {name: "".join(record[place : place + 1]).strip() for name, place in columns.items()})

    unread = [heading.strip() for heading in header if fold(heading) not in ("", *names)]
    return Table(rows(), [fold(heading) for heading in header], unread)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away, if they do."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Invalid(Fault("file", "This is a workbook or an archive. Save the sheet as CSV, and send that."))
    marked = marked_encoding(content)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise Invalid(Fault("file", "This is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 CSV."))


def _records(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the line that it starts on. Strictly, or an unclosed quote would swallow rows."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            yield line, record
            line = reader.line_num + 1
    except csv.Error as error:
        raise Invalid(Fault("file", f"Check the quotation marks here ({error}).", line=line)) from None


def _find_header(text: str, names: Mapping[str, str], required: Collection[str]) -> tuple[str, int, list[str]]:
    """The delimiter and the line, among the first few, that give the most known headings."""
    candidates = [
        (delimiter, line, record)
        for delimiter in _DELIMITERS
        for line, record in islice(_records(text[:100_000], delimiter, strict=False), _HEADER_WITHIN)
    ]
    if not candidates:
        raise Invalid(Fault("file", "The file is empty."))

    def known(record: list[str]) -> set[str]:
        return {names[fold(cell)] for cell in record if fold(cell) in names}

    delimiter, line, header = max(candidates, key=lambda candidate: len(known(candidate[2])))
    if missing := [name for name in required if name not in known(header)]:
        raise Invalid(
            *(
                Fault(name, "No column has this heading.", header, [h for h in names if names[h] == name], line)
                for name in missing
            )
        )
    return delimiter, line, header
