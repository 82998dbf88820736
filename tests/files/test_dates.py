from datetime import UTC, date, time, timedelta, timezone

import pytest

from trialdraw.files.dates import read_date, read_moment

SPELLINGS = ["2031-03-25", "20310325", "25/03/2031", "3/25/2031", "25.3.2031", "25MAR2031", "March 25th, 2031"]


@pytest.mark.parametrize("text", [*SPELLINGS, "2031-03-25 00:00:00", "3/25/2031 12:00:00 AM"])
def test_a_date_is_read_however_it_is_spelt(text):
    assert read_date(text) == date(2031, 3, 25)


def test_a_date_that_could_be_read_two_ways_is_refused_with_both():
    assert read_date("03/03/2031") == date(2031, 3, 3)
    with pytest.raises(ValueError, match="2 January 2031 or 1 February 2031"):
        read_date("01/02/2031")


@pytest.mark.parametrize("text", ["25/03/31", "03/2031", "2031-02-30", "47932", "soon", "2031-03-25 14:00"])
def test_what_is_not_one_day_is_refused(text):
    with pytest.raises(ValueError, match="not a date"):
        read_date(text)


def test_the_sender_can_say_which_comes_first_and_is_held_to_it():
    assert [read_date("01/02/2031", order).month for order in ("day_first", "month_first")] == [2, 1]
    assert read_date("2031-01-02", "day_first") == read_date("2 Jan 2031", "month_first") == date(2031, 1, 2)
    with pytest.raises(ValueError, match="not a date"):
        read_date("3/25/2031", "day_first")


@pytest.mark.parametrize(
    ("text", "clock"),
    [
        ("2031-03-25", None),
        ("2031-03-25T14:30:05.25Z", time(14, 30, 5, 250_000, UTC)),
        ("2031-03-25 14:30-0500", time(14, 30, tzinfo=timezone(timedelta(hours=-5)))),
        ("3/25/2031 2:30 PM", time(14, 30)),
        ("25MAR2031:14:30:00", time(14, 30)),
    ],
)
def test_a_time_of_day_is_read_with_its_zone(text, clock):
    assert read_moment(text) == (date(2031, 3, 25), clock)
