"""CSV and workbooks that are safe to open in a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

MOST_SHEET_ROWS = 1_048_576


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, dict | list | bool):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run this as a formula. Numbers are not text, so a negative one stays as it is.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def workbook_bytes(sheets: Mapping[str, Iterator[Sequence[object]]]) -> Iterator[bytes]:
    """Each sheet's first row is its headings. Rows go to a private folder, which goes when this ends."""
    import xlsxwriter

    with TemporaryDirectory() as folder:
        path = Path(folder) / "export.xlsx"
        with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}) as book:
            styles = {str: "@", datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd"}
            formats = {kind: book.add_format({"num_format": style}) for kind, style in styles.items()}
            for name, rows in sheets.items():
                headings = next(rows)
                sheet = _new_sheet(book, name, headings)
                for count, row in enumerate(rows):
                    part, line = divmod(count, MOST_SHEET_ROWS - 1)
                    if part and not line:
                        sheet = _new_sheet(book, f"{name} {part + 1}", headings)
                    for place, value in enumerate(row):
                        _write(sheet, line + 1, place, value, formats.get(type(value)))
        with path.open("rb") as file:
            while chunk := file.read(65_536):
                yield chunk


def _new_sheet(book: Any, name: str, headings: Sequence[object]) -> Any:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "num_format": "@"})
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(headings) - 1, 20)
    for place, heading in enumerate(headings):
        _write(sheet, 0, place, heading, bold)
    return sheet


def _write(sheet: Any, line: int, place: int, value: object, style: Any) -> None:
    if isinstance(value, datetime):
        sheet.write_datetime(line, place, value.astimezone(UTC).replace(tzinfo=None), style)
    elif not isinstance(value, str):
        sheet.write(line, place, value, style)
    elif value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it whole for its own markup.
        sheet.write_rich_string(line, place, value[0], value[1], value[2:], style)
    else:
        sheet.write_string(line, place, value, style)
