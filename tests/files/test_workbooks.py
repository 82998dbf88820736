import io
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from tests.support.workbooks import workbook
from trialdraw.files.columns import Column, Layout
from trialdraw.files.reading import read_table
from trialdraw.files.workbooks import MOST_UNPACKED_BYTES
from trialdraw.problems import Invalid, TooLarge

SHEET = "xl/worksheets/sheet1.xml"


def read(content, **layout):
    return {line: row["x"] for line, row in read_table(content, [Column("x")], Layout(**layout)).rows.items()}


def edited(content, part, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return file.getvalue()


def test_a_cell_is_read_as_its_owner_sees_it_but_never_rounded():
    seen_as = [
        ("007", "007"),
        ((7, "000"), "007"),
        ((12345, "000"), "12345"),
        ((1007, '"K"\\-00\\-000'), "K-01-007"),
        (0, "0"),
        ((1234.5678, "#,##0.0"), "1234.5678"),
        ((0.05, "0%"), "5%"),
        (0.1 + 0.2, "0.3"),
        (123456789012345, "123456789012345"),
        (True, "TRUE"),
        (date(2031, 2, 1), "2031-02-01"),
        (datetime.fromisoformat("2031-02-01 14:30"), "2031-02-01 14:30:00"),
        (('="A"', "A"), "A"),
        (("=1+1", 2), "2"),
        (" Zürich ", "Zürich"),
    ]
    found = read(workbook(["Made up"], [], ["x"], *([cell] for cell, _ in seen_as)))
    assert found == {line: text for line, (_, text) in enumerate(seen_as, 4)}


@pytest.mark.parametrize(
    ("cell", "reason"),
    [(("=1/0", "#DIV/0!"), "the error #DIV/0!"), ("=1+1", "result is not in the file"), (10**16 + 1, "15 digits")],
)
def test_a_cell_without_a_true_value_is_refused_if_its_column_is_read(cell, reason):
    with pytest.raises(Invalid, match=f"Line 2, x: .*{reason}"):
        read(workbook(["x"], [cell]))
    assert read(workbook(["x", "y"], ["A", cell])) == {2: "A"}


def test_a_formula_that_no_spreadsheet_has_calculated_is_not_an_empty_cell():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for cell in "x", "A", "=A2":
        book.active.append([cell])
    book.save(file)
    with pytest.raises(Invalid, match=r"Line 3, x: This formula"):
        read(file.getvalue())
    calculated = edited(
        workbook(["x"], [("=1-1", 0)]), "xl/workbook.xml", lambda xml: xml.replace(b'Load="1"', b'Load="0"')
    )
    assert read(calculated) == {2: "0"}


def test_the_one_visible_sheet_with_the_columns_is_read_and_among_several_the_sender_chooses():
    sheets = {"Notes": [["Made up"]], "Old": [["x"], ["A"]], "New": [["x"], ["B"]]}
    assert read(workbook(hidden=["Old"], **sheets)) == read(workbook(**sheets), sheet="new") == {2: "B"}
    with pytest.raises(Invalid, match=r"Several sheets.*Allowed: Old, New"):
        read(workbook(**sheets))


def test_rows_beyond_the_size_that_a_sheet_states_are_read():
    understated = edited(workbook(["x"], ["A"], ["B"]), SHEET, lambda xml: xml.replace(b"A1:A3", b"A1:A2"))
    assert read(understated) == {2: "A", 3: "B"}


def test_a_small_file_that_stands_for_a_huge_one_is_refused():
    content = workbook(["x"], ["A"])
    with pytest.raises(TooLarge, match="unpacks to more than"):
        read(edited(content, SHEET, lambda xml: xml + b" " * MOST_UNPACKED_BYTES))
    far_out = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (line, line) for line in range(3, 1000))
    with pytest.raises(TooLarge, match="spans over"):
        read(edited(content, SHEET, lambda xml: xml.replace(b"</sheetData>", far_out + b"</sheetData>")))


@pytest.mark.parametrize(
    "damage",
    [lambda xml: xml[:-40], lambda xml: xml.replace(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', 1)],
)
def test_a_damaged_sheet_is_refused(damage):
    with pytest.raises(Invalid, match="damaged"):
        read(edited(workbook(["x"], ["A"]), SHEET, damage))
