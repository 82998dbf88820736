"""The records of a text file, whatever its encoding and its line ends."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

from trialdraw.problems import Fault, Invalid

Records = Iterator[tuple[int, list[str]]]
"""Each record's cells, after the line that it starts on."""

DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Any bytes pass for Windows-1252. But its words are not made of accents alone, and have no UTF-8 in them.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\x9f\xa1-\xbf]|\xe2\x80")
# The two ways to keep a spreadsheet from taking text for something else: ="007", and our own exports' '-x.
_GUARDED = re.compile(r"""="([^"]*)"|'([=+@-].*)""")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away, if they do."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def decode(content: bytes) -> str:
    marked = marked_encoding(content)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and (odd := _NOT_WESTERN.search(content)):
            message = "The text here is in another code page than Windows-1252, or in two. Save it as UTF-8 CSV."
            raise Invalid(Fault("file", message, line=len(content[: odd.end()].splitlines())))
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise Invalid(
        Fault("file", "This is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 CSV, or as .xlsx.")
    )


def records(text: str, delimiter: str, *, strict: bool = True) -> Records:
    """Strictly, or an unclosed quote would swallow rows."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            if not "".join(record[:1]).startswith("```"):
                yield line, [_tidied(cell.strip(), delimiter) for cell in record]
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise Invalid(Fault("file", f"Check the quotation marks here ({error}).", line=line)) from None


def on_one_line(cell: str) -> str:
    return cell.strip() if cell.isprintable() else re.sub(r" *[\t\r\n\xa0][\s]*", " ", cell).strip()


def _tidied(cell: str, delimiter: str) -> str:
    # With a delimiter in it too, a line break may be whole rows between two stray quotes. Left there, it is refused.
    cell = cell if "\n" in cell and delimiter in cell else on_one_line(cell)
    guarded = cell.startswith(("=", "'")) and _GUARDED.fullmatch(cell)
    return guarded[1] or guarded[2] or "" if guarded else cell
