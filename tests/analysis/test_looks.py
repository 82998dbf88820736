"""A live two-arm trial, against rpact's values and scipy's."""

import numpy as np
import pytest
from scipy import integrate, stats

from tests.analysis.cases import REFERENCE, TWO_LOOKS
from tests.analysis.trials import Trial, design, having, rows, stage
from trialdraw.analysis import calculate
from trialdraw.analysis.bounds import boundaries
from trialdraw.analysis.live import Row, blinded_size, take_look
from trialdraw.design.observations import Observation
from trialdraw.design.plans import Plan
from trialdraw.problems import Conflict, Invalid

COMBINED = {**TWO_LOOKS, "combination": "inverse_normal"}


def only(findings):
    (comparison,) = findings.comparisons
    return comparison


def live_cases():
    for case in REFERENCE["final-inference"]:
        question = case["input"]
        sizes = np.cumsum([sum(arm["n"] for arm in one.values()) for one in question["stages"]])
        t = np.array(question["design"]["information"][: len(sizes)])
        on_plan = question["method"] == "inverse_normal" or np.allclose(sizes / sizes[0], t / t[0])
        if on_plan and (question["endpoint"] == "rates" or question["test"] == "t"):
            yield question, case["expected"], round(sizes[0] / t[0])


@pytest.mark.parametrize(("question", "expected", "size"), list(live_cases()))
def test_a_live_trial_gives_rpacts_inference(question, expected, size):
    combines, rates = question["method"] == "inverse_normal", question["endpoint"] == "rates"
    plan = question["design"] | {"margin": abs(question["null_difference"]) or None}
    plan["combination"] = "inverse_normal" if combines else None
    better = {"upper": "higher", "lower": "lower"}[question["direction"]]
    trial = Trial(design("binary" if rates else "continuous", size=size, better=better, **plan))
    for number, one in enumerate(question["stages"], 1):
        new = rows("A", having(**one["control"])) + rows("B", having(**one["treatment"]))
        found = only(trial.look(new, final=number == len(plan["information"])))
        assert found.z == pytest.approx(expected["z"][number - 1], abs=1e-6)
        limits = expected["repeated_lower"][number - 1], expected["repeated_upper"][number - 1]
        # A combination keeps only each stage's score, variance and slope, which is to first order for rates.
        assert found.repeated_interval == pytest.approx(limits, abs=0.015 if rates and combines else 1e-5)
    assert found.decision == {"reject": "efficacy", "accept": "futility"}.get(d := expected["decision"][-1], d)
    if "p_value" in expected:
        slack = 0.002 if rates else 0.05 if combines else 1e-5
        assert found.after_stopping.p_value == pytest.approx(expected["p_value"], abs=1e-6)
        assert found.after_stopping.median_unbiased == pytest.approx(expected["median_unbiased"], abs=slack)
        assert found.after_stopping.interval == pytest.approx(expected["confidence_interval"], abs=slack)


def test_spending_follows_the_information_reached_through_extra_looks_and_an_overrun():
    trial = Trial(design(**TWO_LOOKS))
    found = [trial.look(stage(n, A=0, B=1)) for n in (30, 40, 20, 30)]
    assert [one.information for one in found] == pytest.approx([0.3, 0.7, 0.9, 1.2])
    bounds = [point.efficacy_bound for point in only(found[-1]).path]
    assert bounds[:3] == pytest.approx(boundaries(Plan(information=[0.3, 0.7, 0.9, 1])).efficacy[:3])
    t = np.array([0.3, 0.7, 0.9, 1.2])
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    assert 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf(bounds) == pytest.approx(0.025, abs=5e-5)
    assert ([one.final for one in found], only(found[-1]).decision) == ([False, False, False, True], "futility")
    afterwards = trial.look(stage(100, A=0, B=30))
    assert (only(afterwards).decision, only(afterwards).tested) == ("futility", False)


@pytest.mark.parametrize("boundary", ["pocock", "obrien_fleming", "haybittle_peto", "none"])
def test_a_classical_boundary_keeps_its_size_off_schedule(boundary):
    trial, t = Trial(design(**TWO_LOOKS, boundary=boundary)), np.array([0.2, 0.6, 0.8])
    path = only([trial.look(stage(n, A=0, B=1), final=k == 2) for k, n in enumerate((20, 40, 20))][-1]).path
    bounds = [point.efficacy_bound or np.inf for point in path]
    assert "ends short of its size" in trial.findings[-1].notes[-1]
    assert bounds[0] == pytest.approx(boundaries(Plan(**TWO_LOOKS, boundary=boundary)).efficacy[0])
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    assert 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf(bounds) == pytest.approx(0.025, abs=5e-5)


@pytest.mark.parametrize("binding", [False, True])
def test_futility_on_schedule_is_the_plans_and_binds_only_if_it_says_so(binding):
    plan = {"information": [0.25, 0.5, 1], "futility": {"spending": "spending_pocock", "binding": binding}}
    trial, planned = Trial(design(**plan)), boundaries(Plan(**plan))
    found = [only(trial.look(stage(n, A=0, B=mean))) for n, mean in ((25, -5), (25, 5), (50, 20))]
    assert [one.efficacy_bound for one in found] == pytest.approx(planned.efficacy)
    assert [one.futility_bound for one in found[:2]] == pytest.approx(planned.futility[:2], abs=1e-6)
    assert [one.decision for one in found] == ["futility", "futility", "futility" if binding else "efficacy"]


def test_a_safety_look_spends_nothing_and_starts_no_stage():
    trial, plain = Trial(design(**COMBINED)), Trial(design(**COMBINED))
    safety = trial.look(stage(20, A=0, B=30), safety_only=True)
    assert (only(safety).z, only(safety).decision, safety.arms[1].outcomes[0].mean) == (None, "continue", 30)
    found, expected = only(trial.look(stage(A=0, B=-10))), only(plain.look(stage(20, A=0, B=30) + stage(A=0, B=-10)))
    assert (found.z, found.efficacy_bound) == (expected.z, expected.efficacy_bound)


def test_a_correction_changes_no_earlier_stage():
    trial = Trial(design(**COMBINED))
    first = only(trial.look(stage(30, A=0, B=3)))
    trial.rows[0] = trial.rows[0].model_copy(update={"outcomes": {"y": Observation(value=900)}})
    second = only(trial.look(stage(70, A=0, B=2)))
    assert second.z == pytest.approx((first.z + second.stage_z) / np.sqrt(2))
    assert second.stage_z == pytest.approx(stats.norm.isf(stats.ttest_ind_from_stats(2, 10, 70, 0, 10, 70).pvalue / 2))
    assert second.efficacy_bound == pytest.approx(1.9685956, abs=1e-6)


@pytest.mark.parametrize("combination", ["inverse_normal", "fisher", "circular"])
def test_an_unplanned_look_keeps_the_conditional_error(combination):
    planned = design(**TWO_LOOKS, combination=combination)
    trial = Trial(planned)
    left = only(trial.look(stage(A=0, B=3))).conditional_error

    def extra_look(mean):
        return only(take_look(planned, trial.rows + stage(30, A=0, B=mean), trial.findings, unplanned=True))

    # What is left after it is normal in its own z; with what it rejects, that must add up to what was left before.
    low, high, rejecting = extra_look(0), extra_look(1), extra_look(9)
    intercept, other = stats.norm.ppf([low.conditional_error, high.conditional_error])
    slope = (other - intercept) / high.stage_z
    early = stats.norm.isf(2 * stats.norm.sf(stats.norm.isf(left / 2) / np.sqrt(0.6)))
    later = integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.cdf(intercept + slope * z), -9, early)[0]
    assert stats.norm.sf(early) + later == pytest.approx(left, abs=1e-7)
    assert (low.decision, rejecting.decision) == ("continue", "efficacy")


def test_the_last_stage_is_complete_once_every_outcome_is_known_or_lost():
    trial = Trial(design(**COMBINED))
    trial.look(stage(A=0, B=3))
    lost = [Row(arm="A", outcomes={"y": Observation(missing=True)})] * 4
    found = trial.look(stage(48, A=0, B=3) + lost)
    assert (found.information, found.final, only(found).efficacy_bound) == (0.98, True, pytest.approx(1.9685956))


def test_an_early_final_look_tests_at_the_conditional_error():
    trial = Trial(design(information=[0.25, 0.5, 1], combination="inverse_normal"))
    left = only(trial.look(stage(25, A=0, B=3))).conditional_error
    found = trial.look(stage(25, A=0, B=5), final=True)
    assert only(found).efficacy_bound - only(found).z == pytest.approx(
        np.sqrt(0.75) * (stats.norm.isf(left) - only(found).stage_z)
    )
    assert "look 2 of the 3" in found.notes[0]


@pytest.mark.parametrize(("mean", "decision"), [(3.2, "efficacy"), (3, "futility")])
def test_fishers_test_is_bauer_and_koehnes(mean, decision):
    trial = Trial(design(**TWO_LOOKS, combination="fisher", alpha_0=0.5))
    first, second = only(trial.look(stage(A=0, B=3.1))), only(trial.look(stage(A=0, B=mean)))
    assert (stats.norm.sf(first.efficacy_bound), first.futility_bound) == pytest.approx((0.01018903, 0))
    product = first.p * stats.norm.sf(second.stage_z)
    assert (second.decision, product < 0.0038042235) == (decision, decision == "efficacy")
    assert second.after_stopping.p_value == pytest.approx(0.01018903 + product * np.log(0.5 / 0.01018903))


def test_conditional_power_and_the_new_size_are_the_calculators():
    found = Trial(design(**COMBINED, effect=4, resize={"most": 1000})).look(stage(A=0, B=2.6))
    summaries = {"treatment": {"n": 50, "mean": 2.6, "sd": 10}, "control": {"n": 50, "mean": 0, "sd": 10}}
    question = {"endpoint": "means", "test": "t", "design": TWO_LOOKS, "stages": [summaries], "n_planned": [100]}
    trend = calculate("conditional-power", question | {"target_power": 0.8})
    planned = calculate("conditional-power", question | {"assumed": {"difference": 4}})
    assert [only(found).conditional_power] == pytest.approx(trend["conditional_power"])
    assert [only(found).conditional_power_planned] == pytest.approx(planned["conditional_power"])
    assert found.proposal.target_size == 100 + np.ceil(trend["n_for_target"])
    pooled = only(Trial(design(**TWO_LOOKS)).look(stage(A=0, B=2.6)))
    assert [pooled.conditional_power] == pytest.approx(trend["conditional_power"])


def test_non_inferiority_comes_first_and_superiority_after():
    trial = Trial(design(**TWO_LOOKS, margin=5))
    first, second = only(trial.look(stage(A=0, B=2))), only(trial.look(stage(A=0, B=5)))
    assert [(one.decision, one.superior) for one in (first, second)] == [("efficacy", False), ("efficacy", True)]
    assert second.after_stopping.look == 1


def test_rates_and_their_ratios():
    data = rows("A", having(307, events=52)) + rows("B", having(295, events=27))
    found = only(take_look(design("binary", size=None, better="lower"), data, final=True))
    assert found.z**2 == pytest.approx(stats.chi2_contingency([[27, 268], [52, 255]], correction=False).statistic)
    assert (found.estimate, found.decision) == (pytest.approx(27 / 295 - 52 / 307), "efficacy")
    risk = stats.contingency.relative_risk(27, 295, 52, 307)
    assert found.risk_ratio.interval == pytest.approx(tuple(risk.confidence_interval()))
    odds = stats.contingency.odds_ratio([[27, 268], [52, 255]], kind="sample")
    assert found.odds_ratio.interval == pytest.approx(tuple(odds.confidence_interval()))
    wald = only(take_look(design("binary", better="lower", test="wald"), data))
    assert wald.z == pytest.approx(-found.estimate / np.sqrt(27 * 268 / 295**3 + 52 * 255 / 307**3))


def test_the_stratified_t_test_is_the_linear_models_however_small_the_strata():
    random = np.random.default_rng(1)
    site, treated = random.integers(15, size=40), random.integers(2, size=40)
    y = 1e6 + site + treated + random.normal(size=40)
    data = [rows("AB"[arm], [value], site=str(at))[0] for arm, value, at in zip(treated, y, site, strict=True)]
    mixed = np.array([len(set(treated[site == at])) == 2 for at in site])
    x = np.column_stack([treated, site[:, None] == np.unique(site[mixed])])[mixed].astype(float)
    fit, squares, *_ = np.linalg.lstsq(x, y[mixed])
    df = len(x) - x.shape[1]
    t = fit[0] / np.sqrt(squares[0] / df * np.linalg.inv(x.T @ x)[0, 0])
    found = only(take_look(design(stratify_by=["SITE"]), data))
    assert (found.estimate, found.p) == pytest.approx((fit[0], stats.t.sf(t, df)))


def test_strata_of_two_give_mcnemars_test():
    pairs = [(0, 1)] * 15 + [(1, 0)] * 5 + [(1, 1)] * 9
    data = [rows(arm, [y], site=str(at))[0] for at, pair in enumerate(pairs) for arm, y in zip("AB", pair, strict=True)]
    assert only(take_look(design("binary", stratify_by=["site"]), data)).z == pytest.approx(10 / np.sqrt(20))


def test_a_drift_between_periods_is_not_an_effect():
    early = rows("A", having(60, 0, 1)) + rows("B", having(20, 0, 1))
    late = rows("A", having(20, 5, 1), period=1) + rows("B", having(60, 5, 1), period=1)
    assert only(take_look(design(), early + late)).z == pytest.approx(0, abs=1e-9)


def test_survival_is_the_calculators_and_combines_by_increments():
    random = np.random.default_rng(2)
    times = {"A": random.exponential(1, 60), "B": random.exponential(1.5, 60)}
    trial, answers = Trial(design("survival", **COMBINED, events=100)), []
    for end in 0.6, 2.5:
        followed = {arm: [(min(time, end), time < end) for time in times[arm].tolist()] for arm in times}
        trial.rows = rows("A", followed["A"]) + rows("B", followed["B"])
        found = trial.look(final=end > 1)
        control, treatment = ([{"time": t, "event": e} for t, e in followed[arm]] for arm in "AB")
        answers.append(answer := calculate("survival", {"treatment": treatment, "control": control}))
        assert only(found).estimate == pytest.approx(answer["hazard_ratio"])
        assert found.information == (answer["events_treatment"] + answer["events_control"]) / 100
    assert only(found).path[0].z == pytest.approx(-answers[0]["logrank_z"])
    at_risk = [stats.CensoredData.right_censored(np.minimum(t[t > 0.6], 2.5), t[t > 0.6] > 2.5) for t in times.values()]
    assert only(found).stage_z == pytest.approx(stats.logrank(*at_risk).statistic)
    assert found.arms[0].outcomes[0].curve.survival[-1] == pytest.approx(np.mean(times["A"] > 2.5))


@pytest.mark.parametrize("plan", [{}, COMBINED])
@pytest.mark.parametrize(
    ("outcome", "control", "treatment", "note"),
    [
        ("continuous", [], [], "Nobody on arm B"),
        ("continuous", [None], [1, 2], "Nobody on arm A"),
        ("continuous", [0.1] * 3, [0.1] * 3, "variance is zero"),
        ("continuous", [0.1] * 3, [0.7] * 3, "variance is zero"),
        ("continuous", [1], [2], "variance is zero"),
        ("binary", [0, 0], [0, 0], "variance is zero"),
        ("survival", [(1, 0)], [(2, 0)], "no events"),
    ],
)
def test_data_that_cannot_be_tested_say_so(outcome, control, treatment, note, plan):
    found = Trial(design(outcome, **plan)).look(rows("A", control) + rows("B", treatment))
    assert (only(found).z, only(found).decision, found.stage) == (None, "continue", None)
    assert note in only(found).notes[0]


def test_a_design_with_no_outcome_or_no_size_still_gives_a_report():
    assert "no outcomes" in take_look(design(more={"outcomes": []}), stage(A=0, B=1)).notes[0]
    trial = Trial(design(size=None))
    first, last = only(trial.look(stage(A=0, B=9))), only(trial.look(stage(A=0, B=9), final=True))
    assert (first.information, first.efficacy_bound, first.decision) == (None, None, "continue")
    assert (last.efficacy_bound, last.decision) == (pytest.approx(1.959964), "efficacy")


def test_a_size_raised_blind_moves_neither_the_denominator_nor_the_end():
    trial = Trial(design(**TWO_LOOKS))
    trial.design = design(size=400, **TWO_LOOKS)
    found = trial.look(stage(100, A=0, B=1))
    assert (found.information, found.final, only(found).efficacy_bound) == (1, False, pytest.approx(2.962588))


def test_blinded_reestimation_uses_the_pooled_spread():
    outcomes = [Observation(value=value) for value in having(40, 3, 1)] + [Observation(missing=True)]
    assert blinded_size(design(effect=0.5), outcomes).target_size == 128
    assert blinded_size(design(arms="ABC"), outcomes, effect=0.5).target_size > 1.5 * 128 * 1.15
    with pytest.raises(Invalid, match="no benefit"):
        blinded_size(design(), outcomes, effect=-0.5)
    with pytest.raises(Conflict, match="do not vary"):
        blinded_size(design(effect=0.5), outcomes[:1])
