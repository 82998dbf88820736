import pytest

from tests.support.trials import AGE, SEX, arms, design
from trialdraw.design import Design
from trialdraw.problems import Invalid
from trialdraw.validation import fold, parse


@pytest.mark.parametrize(("age", "band"), [(49.99, "<50"), (50, "50 to <65"), ("64.5", "50 to <65"), (65.0, ">=65")])
def test_a_value_on_a_cutpoint_goes_to_the_upper_band(age, band):
    assert parse(Design, design()).subject("01", {"sex": "F", "age": age}).levels["age"] == band


@pytest.mark.parametrize("age", [True, "nan", "inf", "1e999", "64,500", "1_0", "old", [60], float("nan"), 17, 121])
def test_what_is_not_a_number_in_range_is_refused(age):
    limited = parse(Design, design(factors=[AGE | {"minimum": 18, "maximum": 120}]))
    with pytest.raises(Invalid, match=r"factors\.age"):
        limited.subject("01", {"age": age})


@pytest.mark.parametrize(
    ("one", "other"),
    [("ab-01", " AB-01 "), ("Zürich", "zu\u0308rich"), ("\uff21\uff11", "a1"), ("a\u00a0b", "A B"), ("\u200bx", "x")]
    + [("01-001", f"01{dash}001") for dash in "\u2011\u2013\u2212"],
)
def test_texts_match_whatever_their_case_spacing_or_unicode_form(one, other):
    assert fold(one) == fold(other)


@pytest.mark.parametrize(("sent", "level"), [(1.0, "1.0"), (2.5, "2.50"), (3.0, "3")])
def test_a_json_number_matches_the_level_that_it_was_written_as(sent, level):
    doses = parse(Design, design(factors=[{"name": "dose", "levels": ["1.0", "2.50", "3"]}]))
    assert doses.subject("01", {"dose": sent}).levels["dose"] == level


def test_leading_zeros_tell_texts_apart():
    assert fold("007") != fold("7")


def test_a_ratio_is_taken_in_its_lowest_terms():
    assert parse(Design, design(arms=arms(50, 25))).ratio == [2, 1]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"arms": arms(1)}, "arms"),
        ({"arms": [{"code": "A"}, {"code": " a"}]}, "arms"),
        ({"arms": [{"code": "A"}, {"code": "B", "open": False}]}, "arms"),
        ({"arms": arms(1, 0)}, "arms.1.ratio"),
        ({"arms": arms(1, 1.5)}, "arms.1.ratio"),
        ({"factors": [SEX, SEX]}, "factors"),
        ({"factors": [{"name": "sex", "levels": ["F", "f"]}]}, "factors.0.levels"),
        ({"factors": [{"name": "sex"}]}, "factors.0.levels"),
        ({"factors": [{"name": "Site", "levels": ["1"]}]}, "factors.0.name"),
        ({"factors": [AGE | {"cutpoints": [65, 50]}]}, "factors.0.cutpoints"),
        ({"factors": [{"name": "age", "cutpoints": [50]}]}, "factors.0.type"),
        ({"strata": ["height"]}, "strata.0"),
        ({"target_size": 0}, "target_size"),
        ({"analysis": {"control": "Z"}}, "analysis.control"),
        ({"analysis": {"information": [0.5]}}, "analysis.information"),
        ({"stratums": []}, "stratums"),
    ],
)
def test_a_fault_in_a_design_is_named(changes, field):
    with pytest.raises(Invalid) as refusal:
        parse(Design, design(**changes))
    assert [fault.field for fault in refusal.value.faults] == [field]
