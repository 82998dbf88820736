import pytest

from trialdraw.files.reading import read_table
from trialdraw.files.writing import csv_text
from trialdraw.problems import Invalid

PLAIN = "arm,site\nA,Zürich\nB,007\n"


def read(content):
    return list(read_table(content, {"arm": "arm", "site": "site"}, required=["arm", "site"]).rows)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(PLAIN.replace(",", delimiter).encode() for delimiter in ";\t|"),
        *(PLAIN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,\n")),
        " SITE , Arm \n Zürich , A\n007,B".encode(),
        '"Made-up list; version 2"\n\n"arm","site"\n"A","Zürich"\n"B","007"\n'.encode(),
        "arm,site,\nA,Zürich,a note\nB,007\n,,another note\n".encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert [row.cells for row in read(content)] == [{"arm": "A", "site": "Zürich"}, {"arm": "B", "site": "007"}]


def test_rows_keep_the_line_numbers_that_an_editor_shows():
    assert [row.line for row in read(b'title\narm,site,\n\nA,1,"two\nlines"\nB,2\n')] == [4, 6]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "empty"),
        (b"arm\nA\n", "site: No column has this heading"),
        (b"arm,site,Arm\nA,1,B\n", "Two columns"),
        (b'arm,site\nA,"1\nB,2\n', "Line 2, file: Check the quotation marks"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, reason):
    with pytest.raises(Invalid, match=reason):
        read(content)


def test_a_formula_stays_text_and_a_negative_number_stays_a_number():
    assert csv_text([["=1+1", "+1", "-x", "@a", -1.5, "007"]]) == "'=1+1,'+1,'-x,'@a,-1.5,007\r\n"
