import numpy as np
import pytest

from tests.analysis.cases import REFERENCE
from trialdraw.analysis import calculate

CASES = [pytest.param(name, case, id=f"{name}-{i}") for name in REFERENCE for i, case in enumerate(REFERENCE[name])]


def tolerance(name, case, field):
    if name != "group-sequential":
        return 1e-6
    # rpact's own grid is good to 1e-5, and in z only to 6e-4 where looks are close. test_boundaries.py checks those.
    if np.diff(case["input"]["information"]).min() < 0.05:
        return 6e-4 if field == "efficacy" else 1e-4
    return 1e-5


@pytest.mark.parametrize(("name", "case"), CASES)
def test_the_answer_is_rpacts(name, case):
    answer = calculate(name, case["input"])
    assert answer.keys() - {"superior"} == case["expected"].keys()
    for field, expected in case["expected"].items():
        allowed = tolerance(name, case, field)
        relative = allowed if field.startswith(("n_", "events_", "expected_")) else None
        assert answer[field] == pytest.approx(expected, abs=allowed, rel=relative), field
