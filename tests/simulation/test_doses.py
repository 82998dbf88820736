import numpy as np
import pytest

from tests.support.doses import CURVE, dose_design
from tests.support.servers import ROOT
from trialdraw.analysis import calculate
from trialdraw.simulation import Invalid, check_method, simulate

RATES = [0.05, 0.15, 0.3, 0.5]
TRUTH = dict(zip("ABCD", RATES, strict=True))
POSTER = {"follow_up": 8.134, "cohort_size": 15}


def near(figure, exact):
    return abs(figure.mean - exact) <= 3.5 * figure.se + 1e-9


@pytest.mark.parametrize("path", sorted((ROOT / "examples/designs/doses").iterdir()), ids=lambda path: path.stem)
def test_each_example_conforms(path):
    assert check_method(path) == []


@pytest.mark.parametrize(("confirm", "missing"), [(True, 0), (False, 0), (True, 0.2)])
def test_three_plus_three_does_what_is_enumerated(confirm, missing):
    design, exact = dose_design("three_plus_three", confirm=confirm), {"toxicity": RATES, "confirm": confirm}
    result = simulate(design, subjects=50, replicates=12_000, truth=TRUTH, missing=missing)
    exact = calculate("three-plus-three", exact)
    assert all(map(near, result.chosen.values(), exact["chosen"]))
    assert near(result.dose_finding.no_dose, exact["none_chosen"])
    assert near(result.dose_finding.right_dose, exact["chosen"][2])
    if missing:
        assert result.dose_finding.size.mean > 1.15 * exact["size"]
    else:
        assert all(map(near, result.treated.values(), exact["subjects"]))
        assert near(result.dose_finding.size, exact["size"])
        assert near(result.dose_finding.toxicities, exact["toxicities"])
        assert near(result.dose_finding.overdosed, exact["subjects"][3])


def test_the_model_based_methods_find_the_right_dose_more_often_with_more_subjects():
    rule, *models = (
        simulate(dose_design(name), subjects=30, replicates=1000, truth=TRUTH, target=0.3).dose_finding
        for name in ("three_plus_three", "boin", "crm")
    )
    for model in models:
        assert model.right_dose.mean > rule.right_dose.mean + 0.15
        assert model.size.mean > 29 > 20 > rule.size.mean


@pytest.mark.parametrize("name", ["three_plus_three", "boin", "crm"])
def test_a_trial_stops_early_where_every_dose_is_too_toxic(name):
    result = simulate(dose_design(name), subjects=30, replicates=300, truth=dict.fromkeys("ABCD", 0.7)).dose_finding
    assert result.right_dose.mean == result.no_dose.mean > 0.95
    assert result.overdosed.mean == result.size.mean < 10


def test_the_hybrid_holds_its_error_and_finds_the_lowest_dose_that_works():
    design = dose_design("hybrid", cohort_size=20)
    null = simulate(design, subjects=60, replicates=4000, truth=dict.fromkeys("ABCD", 0.3))
    assert 0.012 < null.reject.mean < 0.025 + 3 * null.reject.se
    truth = {"A": 0.1, "B": 0.1, "C": 0.7, "D": 0.7}
    result = simulate(design, subjects=60, replicates=300, truth=truth, toxicity={"D": 0.9})
    assert result.chosen["C"].mean == result.dose_finding.right_dose.mean > 0.8
    assert result.treated["C"].mean > result.treated["B"].mean + 5
    assert result.dose_finding.overdosed.mean == result.treated["D"].mean < 7


def estimation(subjects, replicates, **parameters):
    shifts = {name: parameters.pop(name, 0) for name in ("selection_bias", "time_trend")}
    design = dose_design("d_optimal", **POSTER | parameters)
    return simulate(design, subjects=subjects, replicates=replicates, curve=CURVE, **shifts)


def test_a_single_stage_has_the_efficiency_of_its_randomization():
    optimal = {"guess": [*CURVE["beta"], CURVE["scale"]]}
    assert near(estimation(15, 120, **optimal, randomization="complete").estimation.efficiency, 0.928)
    assert estimation(15, 2, **optimal).estimation.efficiency.mean > 0.995
    assert estimation(15, 2).estimation.efficiency.mean == pytest.approx(0.72, abs=0.005)


def test_a_second_stage_gains_efficiency():
    adapted, fixed = (estimation(60, 20, follow_up=40, cohort_size=30, adapt=adapt) for adapt in (True, False))
    assert adapted.estimation.efficiency.mean > fixed.estimation.efficiency.mean + 0.02


def test_a_prior_lets_a_trial_adapt_where_a_dose_has_no_events():
    plain, helped = (estimation(60, 20, cohort_size=30, prior_sd=sd).estimation for sd in (None, 5))
    assert plain.first_fit_failed.mean > 0.8
    assert helped.first_fit_failed.mean == 0
    assert helped.efficiency.mean > plain.efficiency.mean + 0.08


def test_a_site_that_guesses_small_blocks_biases_the_curve_and_so_does_a_trend():
    result = estimation(60, 40, follow_up=1e6, cohort_size=3, adapt=False, selection_bias=1.5, time_trend=1.5)
    assert near(result.estimation.too_short, 0.5)
    assert result.with_selection_bias.too_short.mean > 0.85
    assert result.with_time_trend.too_long.mean > 0.85
    assert result.with_time_trend.efficiency == result.estimation.efficiency


def test_a_multi_stage_trial_stops_once_the_curve_is_known_well_enough():
    result = estimation(150, 20, follow_up=400, threshold=20_000)
    cohorts = np.array([figure.mean for figure in result.cohorts.values()])
    assert cohorts @ np.arange(15, 151, 15) == pytest.approx(result.estimation.size.mean)
    assert 20 < result.estimation.size.mean < 80


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("boin", {}, "truth: This method adapts"),
        ("boin", {"truth": TRUTH, "delay": 2}, "delay: This does not apply"),
        ("boin", {"truth": TRUTH, "curve": CURVE}, "curve: This does not apply"),
        ("boin", {"truth": TRUTH, "subjects": 1001}, "subjects: A dose-finding trial can have"),
        ("hybrid", {"truth": TRUTH, "toxicity": {"Z": 0.1}}, "toxicity: 'Z' is not an arm"),
        ("d_optimal", {}, "curve: Say what the true dose response is"),
        ("d_optimal", {"curve": CURVE, "replicates": 100_000}, "replicates: That would take hours"),
    ],
)
def test_a_scenario_that_does_not_fit_the_method_is_refused(name, given, words):
    with pytest.raises(Invalid, match=words):
        simulate(dose_design(name), **{"subjects": 30} | given)
