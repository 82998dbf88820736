"""Reads a date as people write one, and never guesses."""

import re
from contextlib import suppress
from datetime import date, time
from typing import Literal

from trialdraw.validation import fold, quoted

DateOrder = Literal["day_first", "month_first"]

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in range(3, len(name) + 1)
}
_TIME = re.compile(
    r"[ t:](?P<hour>[0-9]{1,2})(?P<rest>:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?) ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|utc|gmt|[+-][0-9]{2}(:?[0-9]{2})?)?$"
)


def read_date(text: str, order: DateOrder | None = None) -> date:
    """Raises a ValueError that says how to put the text right."""
    day, clock = read_moment(text, order)
    if clock and clock.replace(tzinfo=None) != time.min:  # A spreadsheet adds midnight to a date.
        raise ValueError(f"{quoted(text)} is not a date alone. Write it as {day}.")
    return day


def read_moment(text: str, order: DateOrder | None = None) -> tuple[date, time | None]:
    """A date, and the time of day if there is one. That has a time zone if the text gives one."""
    folded = fold(text)
    found = _TIME.search(folded)
    readings = set()
    for year, month, day in _orders(folded[: found.start()] if found else folded, order):
        if len(year) == 4 and len(day) <= 2:
            with suppress(ValueError, OverflowError):
                readings.add(date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day)))
    if len(readings) == 1:
        return readings.pop(), _clock(found, text) if found else None
    if readings:
        one, other = sorted(readings)
        raise ValueError(
            f"{quoted(text)} could be read two ways: {in_words(one)} or {in_words(other)}. "
            f"Write it as {one} or {other}, or say whether the file's dates have the day or the month first."
        )
    raise ValueError(f"{quoted(text)} is not a date with a day, a month and a four-digit year. Write it as 2031-03-25.")


def _clock(found: re.Match[str], text: str) -> time:
    hour, half, zone = int(found["hour"]), found["half"], found["zone"] or ""
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "pm" else 0)
    try:
        return time.fromisoformat(f"{hour:02}{found['rest']}{'Z' if zone.isalpha() else zone}")
    except ValueError:
        raise ValueError(f"{quoted(text)} has no possible time of day. Write it as 2031-03-25 14:30.") from None


def in_words(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _orders(text: str, order: DateOrder | None) -> list[tuple[str, str, str]]:
    """Each way that the text might give a year, a month and a day."""
    if re.fullmatch(r"(19|20)[0-9]{6}", text):
        return [(text[:4], text[4:6], text[6:])]
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return []
    first, second, third = parts
    by_day, by_month = (third, second, first), (third, first, second)
    if order and first.isdigit() and second.isdigit():
        return [(first, second, third), by_day if order == "day_first" else by_month]
    return [(first, second, third), by_day, by_month]
