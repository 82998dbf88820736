"""Made-up trials, with many ties, against scipy and against the partial likelihood written out."""

import numpy as np
import pytest
from scipy import optimize, stats

from trialdraw.analysis import calculate
from trialdraw.analysis.survival import cox, kaplan_meier, log_rank, log_ranks

RANDOM = np.random.default_rng(3)
TREATED, STRATUM = np.arange(60) % 2 == 0, RANDOM.integers(3, size=60)
TIME = np.ceil(RANDOM.exponential(np.where(TREATED, 7, 4) + STRATUM))
EVENT = RANDOM.uniform(size=60) < 0.75


def compare(time, event, treated, stratum=None, **more):
    rows = [
        {"time": float(time[i]), "event": bool(event[i]), "stratum": None if stratum is None else int(stratum[i])}
        for i in range(len(time))
    ]
    arms = {"treatment": True, "control": False}
    return calculate(
        "survival", {k: [r for r, t in zip(rows, treated, strict=True) if t == arms[k]] for k in arms} | more
    )


def censored(chosen):
    return stats.CensoredData.right_censored(TIME[chosen], ~EVENT[chosen])


def efron_log_likelihood(beta):
    risk, total = np.exp(beta * TREATED), beta * np.sum(TREATED & EVENT)
    for stratum, time in set(zip(STRATUM[EVENT], TIME[EVENT], strict=True)):
        at_risk = (stratum == STRATUM) & (time <= TIME)
        tied = at_risk & EVENT & (time == TIME)
        total -= sum(np.log(risk[at_risk].sum() - j / tied.sum() * risk[tied].sum()) for j in range(tied.sum()))
    return total


def test_the_log_rank_test_is_scipys():
    answer, theirs = compare(TIME, EVENT, TREATED), stats.logrank(censored(TREATED), censored(~TREATED))
    assert (answer["logrank_z"], answer["logrank_p_two_sided"]) == pytest.approx((theirs.statistic, theirs.pvalue))
    assert log_rank(TIME, EVENT, TREATED).z == pytest.approx(-theirs.statistic)
    assert (answer["n_treatment"], answer["events_control"]) == (30, EVENT[1::2].sum())


def test_strata_add_their_scores_and_variances():
    score, variance = np.sum([log_rank(*(x[s == STRATUM] for x in (TIME, EVENT, TREATED))) for s in range(3)], axis=0)
    assert compare(TIME, EVENT, TREATED, STRATUM)["logrank_chi_square"] == pytest.approx(score**2 / variance)


def test_many_trials_at_once_give_what_each_gives_alone():
    treated = np.random.default_rng(1).uniform(size=(5, 60)) < [[0.5], [0], [0.3], [0.7], [0.5]]
    events = EVENT & np.array([[True], [True], [True], [True], [False]])
    alone = [log_rank(TIME, event, arms, STRATUM).z for event, arms in zip(events, treated, strict=True)]
    assert log_rank(TIME, events, treated, STRATUM).z == pytest.approx(alone)


def test_with_no_ties_the_test_of_coxs_own_hazard_ratio_finds_nothing():
    time = TIME + np.linspace(0, 0.5, 60)
    estimate, se = cox(time, EVENT, TREATED, STRATUM)
    assert log_ranks(time, EVENT, TREATED, STRATUM)(np.exp(estimate)) == pytest.approx((0, se**-2), abs=1e-8)


def test_the_hazard_ratio_maximizes_efrons_likelihood():
    beta, h = optimize.minimize_scalar(lambda beta: -efron_log_likelihood(beta)).x, 1e-3
    se = (-np.diff([efron_log_likelihood(beta + step) for step in (-h, 0, h)], 2)[0] / h**2) ** -0.5
    answer = compare(TIME, EVENT, TREATED, STRATUM)
    assert (answer["log_hazard_ratio"], answer["log_hazard_ratio_se"]) == pytest.approx((beta, se), abs=1e-6)
    assert answer["hazard_ratio_ci"] == pytest.approx(np.exp(stats.norm.interval(0.95, beta, se)), abs=1e-5)


def test_the_curve_and_its_standard_error_are_scipys():
    times, theirs = [1, 2.5, 4], stats.ecdf(censored(~TREATED)).sf
    curve = compare(TIME, EVENT, TREATED, km_times=times)["kaplan_meier"]["control"]
    with pytest.warns(RuntimeWarning):  # scipy has no limit where the curve reaches 0.
        half_width = theirs.evaluate(times) - theirs.confidence_interval().low.evaluate(times)
    assert curve["survival"] == pytest.approx(theirs.evaluate(times))
    assert curve["std_error"] == pytest.approx(half_width / stats.norm.isf(0.025))
    assert curve["lower"] == pytest.approx(curve["survival"] * np.exp(-half_width / curve["survival"]))
    assert curve["at_risk"] == [np.sum(TIME[~TREATED] >= time) for time in times]


@pytest.mark.parametrize(
    ("event", "median"), [([1, 1, 1, 1], 2.5), ([0, 1, 1, 1], 3), ([1, 1, 0, 0], 2), ([1, 0, 0, 0], None)]
)
def test_the_median(event, median):
    assert kaplan_meier([1, 2, 3, 4], event).median() == median


def test_limits_stop_at_one_and_end_with_the_curve():
    curve = compare([1, 2, 3], [1, 1, 1], [1, 1, 0], km_times=[0, 1, 2])["kaplan_meier"]["treatment"]
    assert (curve["survival"], curve["upper"]) == ([1, 0.5, 0], [1, 1, None])


def test_data_that_give_no_estimate_or_no_test_say_so():
    one_sided = compare([1, 2, 3, 4], [1, 1, 1, 1], [1, 1, 0, 0])
    assert ("hazard_ratio" in one_sided, "logrank_z" in one_sided) == (False, True)
    assert one_sided["note"].startswith("No hazard ratio")
    assert compare([1, 2], [0, 0], [1, 0])["note"].startswith("No test")
    assert (log_rank([], [], []).z, cox([], [], [])) == (0, None)
