"""The records of an .xlsx workbook's sheets, with each cell as the text that its owner sees."""

import io
import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import cached_property
from typing import Any

from trialdraw.files.text import Records, on_one_line
from trialdraw.problems import Fault, Invalid, Problem, TooLarge

MOST_UNPACKED_BYTES = 60_000_000
_MOST_CELLS = 5_000_000
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Open it in a spreadsheet, and save it as .xlsx or as CSV."
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_LITERAL = r'"[^"]*"|\\.'
_PADDED = re.compile(rf"({_LITERAL}|[0 /-])+")

# openpyxl warns of each feature that it would lose in saving, and nothing is saved here.
warnings.filterwarnings("ignore", module=r"openpyxl\.")


class Unreadable(str):
    """In place of a cell's text, why it has none. That matters only if its column is read."""


def is_workbook(content: bytes) -> bool:
    if content.startswith(_OLD_OFFICE):
        raise Invalid(Fault("file", f"This is an old .xls workbook, or one with a password. {_SAVE_AGAIN}"))
    return content.startswith(_ZIP)


class Workbook:
    def __init__(self, content: bytes) -> None:
        with _damage_as_fault():
            self._unpacked = _unpack(content)
            self._values = self._load(data_only=True)
            self._sheets = {sheet.title: sheet for sheet in self._values.worksheets}
        self.names = list(self._sheets)
        self.visible = [name for name, sheet in self._sheets.items() if sheet.sheet_state == "visible"]
        # A program that cannot calculate leaves 0 as each formula's result, and asks for them to be worked out.
        self._zeros_are_stand_ins = b'fullCalcOnLoad="1"' in self._unpacked
        self._cells = 0

    def records(self, name: str) -> Records:
        with _damage_as_fault():
            sources = _rows(self._formulas[name]) if self._formulas else None
            for line, row in enumerate(_rows(self._sheets[name]), 1):
                # A few bytes can place a cell so far out that the empty ones before it would take hours.
                self._cells += len(row) + 1
                if self._cells > _MOST_CELLS:
                    raise TooLarge(f"The sheet spans over {_MOST_CELLS:,} cells. Copy the table to a new workbook.")
                yield line, list(map(self._text, row, next(sources) if sources else row))

    @cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False) if _FORMULA.search(self._unpacked) else None

    def _load(self, *, data_only: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._unpacked), read_only=True, data_only=data_only, keep_links=False)

    def _text(self, cell: Any, source: Any) -> str:
        value = cell.value
        stand_in = value is None or (value == 0 and self._zeros_are_stand_ins)
        if source.data_type == "f" and cell.data_type == "n" and stand_in:
            return Unreadable(f"This formula's result is not in the file. {_SAVE_AGAIN}")
        if value is None:
            return ""
        if cell.data_type == "e":
            return Unreadable(f"This cell holds the error {value}.")
        if isinstance(value, bool):
            return str(value).upper()
        if isinstance(value, int | float):
            return _number(value, cell.number_format)
        if isinstance(value, datetime) and value.time() == time.min:
            return value.date().isoformat()
        return on_one_line(str(value))


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Some programs understate them, and rows would be lost.
    return iter(sheet.iter_rows())


def _number(value: float, style: str) -> str:
    """Never rounded. A style that pads with zeros makes it a label: 7 shown as 007, or as K-007."""
    if abs(value) >= 1e15:
        return Unreadable(
            "A spreadsheet keeps only 15 digits of a number. Format the column as text, and fill it again."
        )
    style = style.partition(";")[0]
    if style.endswith("%"):
        return f"{value * 100:.15g}%"
    if value < 0 or value != int(value) or not _PADDED.fullmatch(style):
        return f"{value:.15g}"
    pieces = re.findall(f"{_LITERAL}|.", style)
    if (places := pieces.count("0")) < 2:
        return str(int(value))
    digits = str(int(value)).zfill(places)
    filling = iter([digits[: len(digits) - places + 1], *digits[len(digits) - places + 1 :]])
    return "".join(next(filling) if piece == "0" else piece.strip('"').removeprefix("\\") for piece in pieces).strip()


def _unpack(content: bytes) -> bytes:
    """The same archive, uncompressed. Read a piece at a time, no part can be longer than it says that it is."""
    unpacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(unpacked, "w") as plain:
        parts = archive.infolist()
        if sum(part.file_size + 1000 for part in parts) > MOST_UNPACKED_BYTES:
            raise TooLarge(
                f"This workbook unpacks to more than the limit of {MOST_UNPACKED_BYTES:,} bytes. "
                "Save the one sheet as CSV, and send that."
            )
        for part in {part.filename: part for part in parts}.values():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("No workbook is packed like this.")
            with archive.open(part) as source, plain.open(part.filename, "w") as target:
                shutil.copyfileobj(source, target)
    return unpacked.getvalue()


@contextmanager
def _damage_as_fault() -> Iterator[None]:
    """openpyxl has no error of its own for a damaged file: it raises whatever the damage leads to."""
    try:
        yield
    except Problem:
        raise
    except Exception:
        raise Invalid(Fault("file", f"This is not an .xlsx workbook, or it is damaged. {_SAVE_AGAIN}")) from None
