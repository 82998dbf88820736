"""Finds a table in a file: its sheet or delimiter, its line of headings, and the rows under them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from trialdraw.files import text
from trialdraw.files.columns import Column
from trialdraw.files.text import Records
from trialdraw.files.workbooks import Workbook, is_workbook
from trialdraw.problems import Fault, Invalid, listed
from trialdraw.validation import fold, match, quoted

_HEADER_WITHIN = 20


@dataclass(frozen=True)
class Header:
    """A line that may hold the headings, in one way of reading the file."""

    line: int
    cells: list[str]
    found: list[tuple[Column, int]]
    records: Callable[[], Records]
    delimiter: str = ""
    sheet: str = ""

    def lacks(self, columns: Sequence[Column]) -> list[Column]:
        found = {column.name for column, _ in self.found}
        return [column for column in columns if (column.required or column.heading) and column.name not in found]


def find_header(content: bytes, columns: Sequence[Column], sheet: str | None) -> Header:
    return _in_workbook(content, columns, sheet) if is_workbook(content) else _in_text(content, columns)


def _in_text(content: bytes, columns: Sequence[Column]) -> Header:
    whole = text.decode(content)
    return _likeliest(
        [
            Header(line, cells, found, partial(text.records, whole, delimiter), delimiter=delimiter)
            for delimiter in text.DELIMITERS
            for line, cells, found in _first_lines(text.records(whole[:100_000], delimiter, strict=False), columns)
        ]
    )


def _in_workbook(content: bytes, columns: Sequence[Column], sheet: str | None) -> Header:
    book = Workbook(content)
    headers = [
        Header(line, cells, found, partial(book.records, name), sheet=name)
        for name in ([match("sheet", sheet, book.names, what="a sheet of this workbook")] if sheet else book.visible)
        for line, cells, found in _first_lines(book.records(name), columns)
    ]
    fitting = {header.sheet: header for header in reversed(headers) if not header.lacks(columns)}
    if len(fitting) > 1:
        message = "Several sheets have the columns. Say which one to read."
        raise Invalid(Fault("sheet", message, allowed=list(fitting)[::-1]))
    return _likeliest([header for header in headers if header.sheet in fitting] or headers)


def _first_lines(
    records: Records, columns: Sequence[Column]
) -> Iterator[tuple[int, list[str], list[tuple[Column, int]]]]:
    """Each with the columns that it would name, and their places. A heading that the sender gave comes first."""
    known = {_key(alias): column for column in columns if column.heading is None for alias in column.aliases}
    known |= {_key(column.name): column for column in columns if column.heading is None}
    exact = {fold(column.name): column for column in columns if column.heading is None}
    known |= {_key(column.heading): column for column in columns if column.heading}
    exact |= {fold(column.heading): column for column in columns if column.heading}
    for line, cells in islice((record for record in records if any(record[1])), _HEADER_WITHIN):
        named = (exact.get(fold(cell)) or known.get(_key(cell)) if cell else None for cell in cells)
        yield line, cells, [(column, place) for place, column in enumerate(named) if column]


def _key(heading: str) -> str:
    """R writes block.size, people write Block size, and both mean block_size."""
    return re.sub(r"[ ._-]", "", fold(heading)) or heading


def _likeliest(headers: list[Header]) -> Header:
    if not headers:
        raise Invalid(Fault("file", "The file is empty."))
    if any(header.found for header in headers):
        return max(headers, key=lambda header: len({column.name for column, _ in header.found}))
    return max(headers, key=lambda header: len(header.cells))


def places_in(header: Header, columns: Sequence[Column]) -> dict[str, int]:
    if lacking := header.lacks(columns):
        seen = listed(quoted(heading) for heading in header.cells if heading)
        message = f"No column has this heading. The file's are {seen}. If it is one of those, name it."
        raise Invalid(*(Fault(c.name, message, header.cells, [c.heading or c.name], header.line) for c in lacking))
    places: dict[str, int] = {}
    for column, place in header.found:
        if (first := places.setdefault(column.name, place)) != place:
            both = f"{quoted(header.cells[first])} and {quoted(header.cells[place])}"
            message = f"Two columns give this: {both}. Remove one, or name the right one."
            raise Invalid(Fault(column.name, message, header.cells[place], line=header.line))
    return places


def rows_under(header: Header) -> Records:
    width = len(header.cells)
    headed = [place for place, heading in enumerate(header.cells) if fold(heading)]
    last = next((column for column, place in header.found if place == width - 1), None)
    for line, record in header.records():
        # A row that holds only a note, in a column with no heading, is no row.
        if line <= header.line or not any(place < len(record) and fold(record[place]) for place in headed):
            continue
        if (
            header.delimiter
            and len(record) > width
            and (not _is_note(record[width], after=last) or _splits_a_number(header, record))
        ):
            message = f"This row has more cells than the headings. Quote any value that has {header.delimiter!r} in it."
            raise Invalid(Fault("file", message, line=line))
        yield line, record


def _splits_a_number(header: Header, record: list[str]) -> bool:
    """An unquoted 64,5 can push nothing but an empty cell past the headings."""
    pairs = (",".join(record[place : place + 2]) for column, place in header.found if column.is_number)
    one_over = header.delimiter == "," and len(record) == len(header.cells) + 1
    return one_over and any(re.fullmatch(r"[+-]?[0-9]+,[0-9]+", pair) for pair in pairs)


def _is_note(cell: str, *, after: Column | None) -> bool:
    """Of the cell just past the headings: whether it cannot be a value that a stray delimiter has pushed there."""
    choices = after.choices if after and cell else ()
    return not cell or (bool(choices) and not cell.isdigit() and fold(cell) not in map(fold, choices))
