from datetime import date

import pytest

from trialdraw.files.dates import read_date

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
