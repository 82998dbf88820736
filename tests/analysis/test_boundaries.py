import numpy as np
import pytest
from scipy import integrate, stats

from tests.analysis.cases import TWO_LOOKS
from trialdraw.analysis import calculate
from trialdraw.analysis.bounds import boundaries, spending_bounds
from trialdraw.analysis.spending import spent
from trialdraw.design.plans import Plan


def size_of_three_looks(t, z):
    """Given the middle score, the first and the last are independent: one integral, by adaptive quadrature."""
    first, middle, last = z * np.sqrt(t)

    def passes(score):
        before = stats.norm.cdf(first, score * t[0] / t[1], np.sqrt(t[0] * (1 - t[0] / t[1])))
        return stats.norm.pdf(score, 0, np.sqrt(t[1])) * before * stats.norm.cdf(last, score, np.sqrt(t[2] - t[1]))

    reach = 9 * np.sqrt(t[1])
    return 1 - integrate.quad(passes, -reach, min(middle, reach), epsabs=1e-12, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize("boundary", ["spending_obrien_fleming", "pocock"])
@pytest.mark.parametrize("t", [[0.5, 0.52, 1], [0.6, 0.98, 1], [0.998, 0.999, 1], [0.001, 0.002, 1]])
def test_close_looks_still_spend_exactly_alpha(t, boundary):
    bounds = boundaries(Plan(information=t, boundary=boundary))
    assert size_of_three_looks(t, bounds.efficacy) == pytest.approx(0.025, abs=1e-9)


def test_spending_follows_the_information_reached_and_leaves_earlier_bounds_alone():
    t = np.array([0.41, 0.41001, 1.07])
    alpha = np.append(spent("spending_pocock", None, 0.025, t[:2]), 0.025)
    bounds = spending_bounds(t, alpha)
    assert size_of_three_looks(t, bounds) == pytest.approx(0.025, abs=1e-9)
    assert spending_bounds(t[:2], alpha[:2]) == pytest.approx(bounds[:2], abs=1e-9)


def test_a_very_early_look_has_the_bound_of_its_tiny_share_or_none():
    efficacy = calculate("group-sequential", {"information": [0.001, 0.02, 1]})["efficacy"]
    share = 2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(0.02))
    assert efficacy == pytest.approx([None, stats.norm.isf(share), stats.norm.isf(0.025)])


def test_one_look_is_a_fixed_design():
    answer = calculate("group-sequential", {"information": [1], "boundary": "pocock"})
    assert answer["efficacy"] == pytest.approx([stats.norm.isf(0.025)])
    assert answer["inflation_factor"] == pytest.approx(1)


def test_a_gamma_of_zero_spends_evenly():
    plan = {"information": [0.3, 1], "boundary": "spending_hwang_shih_decani", "parameter": 0}
    assert calculate("group-sequential", plan)["alpha_spent"] == pytest.approx([0.0075, 0.025])


def test_a_look_may_have_no_futility_bound():
    plan = {"information": [0.3, 0.6, 1], "futility": {"bounds": [None, 0.5], "binding": True}}
    far = calculate("group-sequential", plan | {"futility": {"bounds": [-10, 0.5], "binding": True}})
    assert calculate("group-sequential", plan) == far | {"futility": [None, 0.5]}


def test_beta_spending_goes_with_a_classical_boundary_too():
    plan = TWO_LOOKS | {"boundary": "pocock", "futility": {"spending": "spending_power", "parameter": 2}}
    answer = calculate("group-sequential", plan)
    first_mean = (stats.norm.isf(0.025) + stats.norm.isf(0.2)) * np.sqrt(answer["inflation_factor"] * 0.5)
    assert stats.norm.cdf(answer["futility"][0], first_mean) == pytest.approx(0.2 * 0.5**2)


@pytest.mark.parametrize("information", [0.2, 0.4, 0.55])
def test_the_conditional_error_at_an_unplanned_look_averages_to_alpha(information):
    bounds = boundaries(Plan(information=[0.6, 0.8, 1], futility={"bounds": [0.5, 1], "binding": True}))
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    assert np.average(bounds.conditional_error(information, z), weights=weights) == pytest.approx(0.025, abs=1e-5)


@pytest.mark.parametrize(("z", "binding", "expected"), [(3, True, 1), (-0.1, True, 0), (-0.1, False, 0.00196)])
def test_the_conditional_error_at_a_planned_look_obeys_that_looks_bounds(z, binding, expected):
    design = TWO_LOOKS | {"futility": {"bounds": [0], "binding": binding}}
    answer = calculate("conditional-error", {"design": design, "information": 0.5, "z": z})
    assert answer["conditional_error"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("arms", "looks", "ratio"), [(4, 1, 1), (3, 2, 0.5), (2, 3, 2), (2, 4, 1)])
def test_arms_that_share_a_control_have_the_multivariate_normals_error(arms, looks, ratio):
    t = np.arange(1, looks + 1) / looks
    plan = {"information": t.tolist(), "boundary": "obrien_fleming"}
    question = {"arms": arms, "allocation_ratio": ratio, "endpoint": "means", "difference": 1, "sd": 3, "design": plan}
    answer = calculate("multi-arm", question)
    over_time = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    z = stats.multivariate_normal(cov=np.kron(over_time, np.maximum(ratio / (1 + ratio), np.eye(arms))), seed=1)
    assert 1 - z.cdf(np.repeat(answer["efficacy"], arms)) == pytest.approx(0.025, abs=5e-5)
    means = np.sqrt(t / (1 / answer["n_treatment"] + 1 / answer["n_control"])) / 3
    assert stats.multivariate_normal(means, over_time, seed=1).cdf(answer["efficacy"]) == pytest.approx(0.2, abs=5e-5)
    assert 1 - z.cdf(np.repeat(answer["efficacy"] - means, arms)) == pytest.approx(answer["power_any"], abs=1e-4)
