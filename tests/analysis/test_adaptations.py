import numpy as np
import pytest
from scipy import stats

from tests.analysis.cases import EXAMPLES, REFERENCE, TWO_LOOKS, means
from trialdraw.analysis import calculate
from trialdraw.analysis.combination import inverse_normal
from trialdraw.analysis.fisher import fisher_product


@pytest.mark.parametrize("combine", [fisher_product, inverse_normal])
def test_many_trials_combine_as_each_does_alone(combine):
    values, information = np.random.default_rng(1).uniform(size=(4, 3, 2)), [0.2, 0.7, 1]
    alone = np.apply_along_axis(combine, -1, values, information)
    assert combine(values, information) == pytest.approx(alone)


def test_fishers_stage_levels_are_chi_square_tails_though_equal_weights_differ_by_rounding():
    answer = calculate("combination", {"method": "fisher", "information": [0.2, 0.4, 0.6, 0.8, 1]})
    levels = stats.chi2.sf(-2 * np.log(answer["critical_values"]), [2, 4, 6, 8, 10])
    assert levels == pytest.approx([answer["stage_levels"][0]] * 5, rel=1e-9)


def test_a_trial_may_go_on_past_futility_that_does_not_bind():
    question = TWO_LOOKS | {"method": "inverse_normal", "futility": {"bounds": [0]}, "p_values": [0.6, 1e-4]}
    assert calculate("combination", question)["decision"] == ["futility", "reject"]


def test_one_recursive_step_is_rpacts_two_stage_product_test():
    case = next(case for case in REFERENCE["combination"] if "alpha_1" in case["input"])
    (first, second), [alpha_0] = case["input"]["p_values"], case["input"]["alpha_0"]
    stage = {"p": first, "alpha_1": case["input"]["alpha_1"], "alpha_0": alpha_0}
    answer = calculate("recursive-combination", {"stages": [stage], "final_p": second})
    assert answer["decision"] == case["expected"]["decision"]
    assert answer["conditional_error"] == pytest.approx(case["expected"]["conditional_error"])


def test_with_no_early_stop_the_recursive_p_value_is_fishers():
    answer = calculate("recursive-combination", {"stages": [{"p": 0.1}], "final_p": 0.02})
    assert answer["p_value"] == pytest.approx(stats.combine_pvalues([0.1, 0.02]).pvalue)


def test_a_last_stage_at_exactly_the_level_left_gives_a_p_value_of_alpha():
    stages = [{"p": 0.06, "alpha_1": 0.01, "alpha_0": 0.5}, {"p": 0.2, "alpha_1": 0.02, "alpha_0": 0.7}]
    so_far = calculate("recursive-combination", {"stages": stages})
    assert so_far["p_value"] is None
    ended = calculate("recursive-combination", {"stages": stages, "final_p": so_far["conditional_error"][-1]})
    assert ended["p_value"] == pytest.approx(0.025)


def test_the_half_circle_has_its_closed_form_size():
    radius = calculate("proschan-hunsberger", EXAMPLES["proschan-hunsberger"])["efficacy_bound"]
    assert np.exp(-(radius**2) / 2) / 4 + stats.norm.sf(radius) / 2 == pytest.approx(0.025, abs=1e-10)


@pytest.mark.parametrize(("assumed", "effect"), [(None, 1.5 * np.sqrt(1 / 60 + 1 / 30)), (0.2, 0.2)])
def test_the_extension_has_the_power_asked_for(assumed, effect):
    question = {"z": 1.5, "n": 90, "allocation_ratio": 2, "assumed_effect": assumed, "target_power": 0.9}
    answer = calculate("proschan-hunsberger", question)
    mean = effect * np.sqrt(answer["n_for_target"] * 2 / 9)
    assert stats.norm.sf(answer["second_stage_bound"], mean) == pytest.approx(0.9)
    assert np.hypot(1.5, answer["second_stage_bound"]) == pytest.approx(answer["efficacy_bound"])


@pytest.mark.parametrize(("z", "decision"), [(-0.1, "futility"), (2.3, "reject")])
def test_a_trial_outside_the_circle_is_not_extended(z, decision):
    answer = calculate("proschan-hunsberger", {"z": z, "n": 100})
    assert answer["decision"] == decision
    assert "n_for_target" not in answer


def test_the_size_for_a_target_is_shared_between_the_stages_to_come_as_planned():
    design = {"information": [0.3, 0.6, 1], "futility": {"bounds": [0, 0.5]}}
    question = {"endpoint": "means", "design": design, "stages": means(2), "n_planned": [100, 300]}
    n = calculate("conditional-power", question | {"target_power": 0.9})["n_for_target"]
    resized = calculate("conditional-power", question | {"n_planned": [n / 4, 3 * n / 4]})
    assert resized["conditional_power"][-1] == pytest.approx(0.9)


def test_no_size_rescues_an_effect_in_the_wrong_direction():
    assert calculate("conditional-power", EXAMPLES["conditional-power"] | {"stages": means(-1)})["n_for_target"] is None


@pytest.mark.parametrize(
    ("pooled", "by_arm"),
    [
        ({"endpoint": "means", "difference": 4, "pooled_sd": 10}, {"difference": 4, "sd": 10}),
        ({"endpoint": "rates", "difference": 0.15, "pooled_rate": 0.4}, {"treatment_rate": 0.45, "control_rate": 0.3}),
    ],
)
def test_blinded_reestimation_keeps_the_planned_difference(pooled, by_arm):
    same = {"endpoint": pooled["endpoint"], "design": TWO_LOOKS, "allocation_ratio": 2}
    expected = calculate("sample-size", same | by_arm)["n_per_look"]
    assert calculate("blinded-reestimation", same | pooled)["n_per_look"] == pytest.approx(expected)
