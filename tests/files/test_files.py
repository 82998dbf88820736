import pytest

from trialdraw.files.columns import Column, Layout, one_of
from trialdraw.files.reading import read_table
from trialdraw.files.writing import csv_text
from trialdraw.problems import Invalid, TooLarge
from trialdraw.validation import as_number, match

PLAIN = "arm,site\nA,Zürich\nB,007\n"


def read(content, **layout):
    return read_table(content, [Column("arm"), Column("site")], Layout(**layout)).rows


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(PLAIN.replace(",", delimiter).encode() for delimiter in ";\t|"),
        *(PLAIN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,\n")),
        " SITE , Arm \n Zürich , A\n007,B".encode(),
        '"Made-up list; version 2"\n\n"arm","site"\n"A","Zürich"\n"B","007"\n'.encode(),
        "arm,site,\nA,Zürich,a note\nB,007\n,,another note\n".encode(),
        f"```csv\n{PLAIN}```\n".encode(),
        'sep=;\narm;site\nA;Zürich;;;"NOTES:"\nB;="007"\n;;;;more\n'.encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert list(read(content).values()) == [{"arm": "A", "site": "Zürich"}, {"arm": "B", "site": "007"}]


def test_rows_keep_the_line_numbers_that_an_editor_shows():
    assert list(read(b'title\narm,site,\n\nA,1,"two\nlines"\nB,2\n')) == [4, 6]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "empty"),
        (b"arm\nA\n", "site: No column has this heading"),
        (b"arm,site,Arm\nA,1,B\n", "Two columns"),
        (b'arm,site\nA,"1\nB,2\n', "Line 2, file: Check the quotation marks"),
        (b"arm,site\nA,Leeds, West\n", "Line 2, file: This row has more cells"),
        ("arm,site\nA,Москва\n".encode("cp1251"), "Line 2, file: The text here is in another code page"),
        ("arm,site\nA,Zürich\n".encode() + b"B,\xe9", "Line 2, file: The text here is in another code page"),
        (b"\xd0\xcf\x11\xe0rest", "old .xls"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, reason):
    with pytest.raises(Invalid, match=reason):
        read(content)


def test_a_formula_stays_text_and_a_negative_number_stays_a_number():
    assert csv_text([["=1+1", "+1", "-x", "@a", -1.5, "007"]]) == "'=1+1,'+1,'-x,'@a,-1.5,007\r\n"


def test_what_an_export_guarded_is_read_back_as_it_was():
    assert read(csv_text([["arm", "site"], ["+", "=1"]]).encode()) == {2: {"arm": "+", "site": "=1"}}


def test_a_note_right_after_the_last_column_is_passed_over_only_if_it_cannot_be_that_columns_value():
    columns = [Column("code"), one_of("arm", "AB", "an arm")]
    assert read_table(b"code,arm\n1,A,checked\n", columns).rows == {2: {"code": "1", "arm": "A"}}
    with pytest.raises(Invalid, match="more cells"):
        read_table(b"code,arm\n1,A,B\n", columns)


def test_columns_can_be_named_and_a_named_heading_beats_a_columns_own():
    content = b'"","Treatment.Group","arm"\n"1","A","a=b"\n'
    assert read(content, column=["ARM=treatment group", "site=arm"]) == {2: {"arm": "A", "site": "a=b"}}
    with pytest.raises(Invalid, match=r"names no column.*Allowed: arm, site"):
        read(content, column=["group=arm"])
    with pytest.raises(Invalid, match=r"The file's are 'Treatment.Group', 'arm'"):
        read(content)


def test_a_file_with_too_many_rows_is_refused():
    with pytest.raises(TooLarge, match="limit is 2"):
        read_table(b"arm\nA\nA\nA\n", [Column("arm")], most_rows=2)


def test_a_decimal_comma_is_taken_unless_it_could_stand_between_thousands():
    read_as = {"64,5": 64.5, "-0,125": -0.125, "1234,567": 1234.567, "1,5E-3": 0.0015, "1.234": 1.234}
    read_as |= dict.fromkeys(["1,234", "1,234.5", "1.234,5", "1 234", ","])
    assert {text: as_number(text) for text in read_as} == read_as


def test_the_rest_of_a_file_settles_what_a_comma_means():
    def numbers(*cells):
        table = read_table("\n".join(["x;y", *cells]).encode(), [Column("x", is_number=True), Column("y")])
        return [as_number(row["x"]) for row in table.rows.values()]

    assert numbers("1,234", "0,5") == [1.234, 0.5]
    assert numbers("1,234.5", "1,500") == numbers("1.234,5", "1.500") == numbers("1 234,5", "1 500") == [1234.5, 1500]
    assert numbers("1,234", "5") == [None, 5]
    with pytest.raises(Invalid, match=r"Line 2, x: '1\.234' could be read two ways"):
        numbers("1.234", "0,5")


def test_a_level_that_is_a_number_matches_in_any_spelling_but_keeps_its_leading_zeros():
    levels = ["01", "2", "2.50", "3.1", "3.10"]
    assert [match("x", text, levels, what="") for text in ("2.0", "2,5", "3.10")] == ["2", "2.50", "3.10"]
    for text in "1", "02", "3,1":
        with pytest.raises(Invalid):
            match("x", text, levels, what="")


def test_a_line_break_in_a_cell_is_a_space_unless_it_may_hide_a_row():
    assert read(b'arm,site\nA,"St\r\nJames"\n')[2]["site"] == "St James"
    with pytest.raises(Invalid, match="Line 2, site: Must be one line"):
        read_table(b'arm,site\nA,"1\nB,2"\n', [Column("arm"), Column("site")]).read(dict)


def test_an_unquoted_decimal_comma_is_refused_even_if_the_last_column_is_empty():
    with pytest.raises(Invalid, match="more cells"):
        read_table(b"x,why\n64,5,\n", [Column("x", is_number=True), Column("why", required=False)])
