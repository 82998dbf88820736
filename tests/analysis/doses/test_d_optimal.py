import json
from pathlib import Path

import numpy as np
import pytest

from trialdraw.analysis import Invalid, calculate
from trialdraw.analysis.doses.d_optimal import EVEN, Allocation, Search, Truth, terms
from trialdraw.analysis.weibull import fit_weibull

CURVE = {"beta": [1.9, 0.6, 2.8], "scale": 0.65}
CENSORED = CURVE | {"follow_up": 8.134}
TRUTH = Truth(np.array(CURVE["beta"]), 0.65, 8.134)


def fit(dose, time, event):
    subjects = [{"dose": x, "time": t, "event": bool(e)} for x, t, e in zip(dose, time, event, strict=True)]
    return calculate("weibull-fit", {"subjects": subjects})


@pytest.mark.parametrize("case", json.loads(Path(__file__).with_name("weibull.json").read_text())["cases"])
def test_the_fit_is_lifelines(case):
    answer = fit(case["dose"], case["time"], case["event"])
    for name, value in case["expected"].items():
        assert answer[name] == pytest.approx(value, abs=1e-4), name


@pytest.mark.parametrize(
    ("dose", "time", "event"),
    [
        ([0, 0, 0.5, 0.5, 1, 1], [1, 2, 3, 4, 8, 8], [1, 1, 1, 1, 0, 0]),
        ([0, 0, 0.5, 0.5], [1, 2, 3, 4], [1, 1, 1, 1]),
        ([0, 0.5, 1], [1, 3, 4], [1, 1, 1]),
        ([0, 0.5, 1], [8, 8, 8], [0, 0, 0]),
    ],
    ids=["no event at one dose", "two doses", "a perfect fit", "no events"],
)
def test_a_likelihood_without_a_maximum_gives_no_number(dose, time, event):
    answer = fit(dose, time, event)
    assert answer.keys() == {"converged", "note"}
    assert not answer["converged"]


def test_without_censoring_the_design_is_even():
    answer = calculate("d-optimal", CURVE)
    assert answer["doses"] == pytest.approx([0, 0.5, 1], abs=1e-4)
    assert answer["weights"] == pytest.approx([1 / 3] * 3, abs=1e-4)


def test_censoring_moves_the_design_down():
    answer = calculate("d-optimal", CENSORED)
    assert answer["doses"] == pytest.approx([0, 0.269, 0.726], abs=6e-4)
    assert answer["weights"] == pytest.approx([0.407, 0.335, 0.257], abs=6e-4)
    assert answer["even_efficiency"] == pytest.approx(0.72, abs=5e-3)
    assert max(answer["sensitivity"]) < 1e-4
    assert Search(TRUTH).gap(EVEN) > 1


@pytest.mark.parametrize(("n", "efficiency"), [(15, 0.928), (30, 0.970), (45, 0.981), (60, 0.986)])
def test_complete_randomization_loses_efficiency_in_small_trials(n, efficiency):
    best = Search(TRUTH).optimum()
    counts, times = np.unique(np.random.default_rng(n).multinomial(n, best.weights, 50_000), axis=0, return_counts=True)
    each = [TRUTH.efficiency(Allocation(best.doses, row / n), best) for row in counts]
    assert np.average(each, weights=times) == pytest.approx(efficiency, abs=2e-3)


def test_the_expected_information_is_what_a_large_trial_observes():
    dose = np.resize(EVEN.doses, 60_000)
    time = np.exp(terms(dose) @ TRUTH.beta) * np.random.default_rng(2).exponential(size=len(dose)) ** 0.65
    observed = fit_weibull(terms(dose), np.minimum(time, 8.134), time < 8.134).information
    assert observed / len(dose) == pytest.approx(TRUTH.total(EVEN), abs=0.015)


def test_no_design_on_manufactured_doses_beats_the_one_found():
    doses = np.array([0, 0.25, 0.5, 0.75, 1])
    answer = calculate("d-optimal", CENSORED | {"doses": doses.tolist()})
    assert answer["doses"] == [0, 0.25, 0.75]
    best = Allocation(np.array(answer["doses"]), np.array(answer["weights"]))
    others = np.random.default_rng(3).dirichlet([0.5] * 5, 300)
    assert 0.9 < max(TRUTH.efficiency(Allocation(doses, weights), best) for weights in others) < 1


def test_a_cohort_makes_up_for_what_is_in_already():
    earlier = {"earlier": [{"dose": 0, "subjects": 40}]}
    assert min(calculate("d-optimal", CENSORED | earlier | {"cohort_size": 10})["doses"]) > 0.2
    with pytest.raises(Invalid, match="cohort_size: This is required"):
        calculate("d-optimal", CENSORED | earlier)


def test_a_search_that_fails_gives_no_design():
    answer = calculate("d-optimal", {"beta": [0, 100, 0], "scale": 0.01, "follow_up": 1, "doses": [0, 0.5, 1]})
    assert answer.keys() == {"converged", "note"}
