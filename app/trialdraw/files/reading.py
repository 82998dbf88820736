"""Reads a table as people really save one: as text or as a workbook, with titles, notes and gaps."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

from trialdraw.files.columns import Column, Layout
from trialdraw.files.headers import find_header, places_in, rows_under
from trialdraw.files.workbooks import Unreadable
from trialdraw.problems import MOST_FAULTS, Fault, Invalid, TooLarge, listed
from trialdraw.validation import DECIMAL_COMMA, fold, quoted

MOST_ROWS = 100_000
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+(?P<decimals>(?![{mark}])[.,][0-9]+)?")
    for mark in ",. \u202f'\u2019"
}
_AS_IT_COMES = Layout()

T = TypeVar("T")
_Numbers = list[tuple[int, dict[str, str], str]]
"""Each cell that should hold a number: its line, its row and its column."""


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    """Those that the file has."""
    rows: dict[int, dict[str, str]]
    """By line, and then by column."""
    headings: list[str]
    """Folded."""
    unread: list[str]
    """The headings that were not asked for."""

    @property
    def warnings(self) -> list[str]:
        return [f"These columns were not read: {listed(self.unread)}."] if self.unread else []

    def read(self, build: Callable[[dict[str, Any]], T], *, unique: Sequence[str] = ()) -> dict[int, T]:
        """What `build` makes of each line's values, which leave out empty cells. Names every fault, with its line."""
        readers = [(column, cache(column.read)) for column in self.columns]  # Most cells repeat.
        first_lines: dict[tuple[str, str], int] = {}
        built: dict[int, T] = {}
        faults: list[Fault] = []
        for line, cells in self.rows.items():
            try:
                values = _values(cells, readers)
                for name in (name for name in unique if name in values):
                    if (first := first_lines.setdefault((name, fold(cells[name])), line)) != line:
                        message = f"{quoted(cells[name])} is on line {first} too. It must be unique."
                        raise Invalid(Fault(name, message, cells[name]))
                built[line] = build(values)
            except Invalid as invalid:
                faults += (replace(fault, line=line) for fault in invalid.faults)
            if len(faults) >= MOST_FAULTS:
                break
        if faults:
            raise Invalid(*faults)
        return built


def _values(cells: Mapping[str, str], readers: Sequence[tuple[Column, Callable[[str], Any]]]) -> dict[str, Any]:
    values, faults = {}, []
    for column, read in readers:
        try:
            if cell := cells[column.name]:
                values[column.name] = read(cell)
            elif column.required:
                faults.append(Fault(column.name, "This is empty.", cell, list(column.choices) or None))
        except Invalid as invalid:
            faults += (replace(fault, field=column.name, value=cell) for fault in invalid.faults)
        except ValueError as error:
            faults.append(Fault(column.name, str(error), cell))
    if faults:
        raise Invalid(*faults)
    return values


def read_table(
    content: bytes, columns: Sequence[Column], layout: Layout = _AS_IT_COMES, *, most_rows: int = MOST_ROWS
) -> Table:
    columns = layout.applied_to(columns)
    header = find_header(content, columns, layout.sheet)
    places = places_in(header, columns)
    rows: dict[int, dict[str, str]] = {}
    for line, record in rows_under(header):
        rows[line] = {name: record[place] if place < len(record) else "" for name, place in places.items()}
        for name, cell in rows[line].items():
            if isinstance(cell, Unreadable):
                raise Invalid(Fault(name, str(cell), line=line))
        if len(rows) > most_rows:
            raise TooLarge(f"The file has too many rows. The limit is {most_rows:,}.")
    if not rows:
        raise Invalid(Fault("file", "There are no rows under the headings."))
    present = [column for column in columns if column.name in places]
    numbers = [(line, cells, column.name) for column in present if column.is_number for line, cells in rows.items()]
    _drop_thousands_marks(numbers)
    _settle_decimal_mark(numbers)
    unread = [heading for place, heading in enumerate(header.cells) if fold(heading) and place not in places.values()]
    return Table(present, rows, [fold(heading) for heading in header.cells], unread)


def _drop_thousands_marks(numbers: _Numbers) -> None:
    """If some cell shows what the mark is, as 1,234.5 and 1 234 do, it is that in the whole file."""
    for mark, grouped in _GROUPED.items():
        found = [(cells, name, parts) for _, cells, name in numbers if (parts := grouped.fullmatch(cells[name]))]
        if mark not in ",." or any(parts["decimals"] or parts[0].count(mark) > 1 for _, _, parts in found):
            for cells, name, _ in found:
                cells[name] = cells[name].replace(mark, "")


def _settle_decimal_mark(numbers: _Numbers) -> None:
    """Alone, 1,234 could be either. In a file that has 0,5 it is a decimal, and there it is 1.234 that could be."""
    if not any(DECIMAL_COMMA.fullmatch(cells[name]) for _, cells, name in numbers):
        return
    for line, cells, name in numbers:
        if re.fullmatch(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}", cell := cells[name]):
            message = f"{quoted(cell)} could be read two ways, since other cells have a decimal comma. Use one mark."
            raise Invalid(Fault(name, message, cell, line=line))
        if re.fullmatch(r"[+-]?[0-9]+,[0-9]{3}", cell):
            cells[name] = cell.replace(",", ".")
