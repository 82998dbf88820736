import numpy as np
import pytest

from tests.analysis.cases import REFERENCE
from trialdraw.analysis import calculate
from trialdraw.analysis.calculators import CALCULATORS

CASES = [pytest.param(name, case, id=f"{name}-{i}") for name in REFERENCE for i, case in enumerate(REFERENCE[name])]


def tolerance(name, case, field):
    if name == "closed-test":  # rpact integrates Dunnett's test to about 1e-6 in p.
        return 1e-4 if field == "intersections" else 1e-6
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
        if field not in ("hypotheses", "intersections"):
            assert answer[field] == pytest.approx(expected, abs=allowed, rel=relative), field
            continue
        for ours, theirs in zip(answer[field], expected, strict=True):
            assert ours == {key: pytest.approx(value, abs=allowed) for key, value in theirs.items()}


@pytest.mark.parametrize("name", CALCULATORS)
def test_each_calculator_has_an_example_that_it_answers(name):
    assert calculate(name, CALCULATORS[name][0].model_json_schema()["examples"][0])
