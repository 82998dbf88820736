"""Reads a date as people write one, and never guesses."""

import re
from contextlib import suppress
from datetime import date

from trialdraw.validation import fold, quoted

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in range(3, len(name) + 1)
}
# A spreadsheet adds this to a cell that it holds as a moment.
_MIDNIGHT = re.compile(r"[ t](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)z?$")


def read_date(text: str) -> date:
    """Raises a ValueError that says how to put the text right."""
    readings = set()
    for year, month, day in _orders(_MIDNIGHT.sub("", fold(text))):
        if len(year) == 4 and len(day) <= 2:
            with suppress(ValueError, OverflowError):
                readings.add(date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day)))
    if len(readings) == 1:
        return readings.pop()
    if readings:
        one, other = sorted(readings)
        raise ValueError(
            f"{quoted(text)} could be read two ways: {in_words(one)} or {in_words(other)}. "
            f"Write it as {one} or {other}."
        )
    raise ValueError(f"{quoted(text)} is not a date with a day, a month and a four-digit year. Write it as 2031-03-25.")


def in_words(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _orders(text: str) -> list[tuple[str, str, str]]:
    """Each way that the text might give a year, a month and a day."""
    if re.fullmatch(r"(19|20)[0-9]{6}", text):
        return [(text[:4], text[4:6], text[6:])]
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return []
    first, second, third = parts
    return [(first, second, third), (third, second, first), (third, first, second)]
