"""Simulations with a truth."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import BLOCKS, DEATH, RELAPSE, SCORE, SEX, arms
from trialdraw.simulation import Invalid, rerandomize, simulate
from trialdraw.simulation.plan import plan_for

CURE = {"name": "cure", "type": "binary"}
RATES = {"A": 0.3, "B": 0.5}


def design(method="complete", outcome=CURE, **changes):
    return {"arms": arms(1, 1), "method": {"name": method}, "outcomes": [outcome]} | changes


def start(document, subjects=100, replicates=2000, **assumed):
    return plan_for(document, None, subjects=subjects, replicates=replicates, **assumed).start(0)[0]


def is_near(figure, expected):
    return abs(figure.mean - expected) <= 4 * figure.se


# From 200,000 replicates: rejections with no effect and with one, the share on B and its SD, successes and theirs.
TABLE = {
    "complete": (0.052, 0.808, 0.500, 0.041, 59.19, 5.97),
    "play_the_winner": (0.053, 0.804, 0.580, 0.053, 61.56, 6.3),
    "neyman": (0.055, 0.812, 0.522, 0.047, 59.85, 5.76),
    "min_failures": (0.056, 0.808, 0.563, 0.056, 61.09, 5.98),
}


@pytest.mark.parametrize("method", TABLE)
def test_power_shares_and_successes_at_148_subjects(method):
    document, replicates = design(method, analysis={"alpha": 0.05, "test": "wald"}), 20_000
    null, result = (simulate(document, subjects=148, replicates=replicates, truth=RATES | b) for b in ({"B": 0.3}, {}))
    size, power, share, share_sd, successes, successes_sd = TABLE[method]

    def about(expected, sd, rounding):
        return pytest.approx(expected, abs=3.5 * sd * (1 / replicates + 1 / 200_000) ** 0.5 + rounding)

    assert null.reject.mean == about(size, null.reject.sd, 0.0005)
    assert result.reject.mean == about(power, result.reject.sd, 0.0005)
    assert result.share["B"].mean == about(share, share_sd, 0.0005)
    assert result.share["B"].sd == about(share_sd, share_sd / 2**0.5, 0.0005)
    assert result.successes.mean == about(successes, successes_sd, 0.005)
    assert result.successes.sd == about(successes_sd, successes_sd / 2**0.5, 0.05 if successes_sd == 6.3 else 0.005)


def test_the_t_test_has_its_textbook_power_on_the_better_side_only():
    truth = {"A": {"mean": 10, "sd": 2}, "B": {"mean": 9, "sd": 2}}
    lower, higher = (
        simulate(
            design(outcome=SCORE | {"better": side}) | {"method": BLOCKS | {"block_sizes": [4]}},
            subjects=40,
            truth=truth,
        )
        for side in ("lower", "higher")
    )
    assert is_near(lower.reject, stats.nct.sf(stats.t.isf(0.025, 38), 38, 0.5 * 10**0.5))
    assert higher.reject.mean < 0.002
    assert "successes" not in lower.model_dump()


def test_the_log_rank_test_has_schoenfelds_power():
    truth = {"A": {"median": 10}, "B": {"median": 15}}
    result = simulate(design(outcome=DEATH), subjects=200, replicates=2000, truth=truth, follow_up=20)
    events = 100 * (2 - 0.5**2 - 0.5 ** (20 / 15))
    assert is_near(result.reject, stats.norm.cdf(np.log(1.5) * events**0.5 / 2 - 1.96))


def test_several_arms_hold_the_family_wise_error():
    result = simulate(design(outcome=SCORE, arms=arms(1, 1, 1, 1)), subjects=200, truth=dict.fromkeys("ABCD", 0))
    assert is_near(result.reject, 0.025)


def test_outcomes_follow_the_subgroup_the_drift_and_the_share_missing():
    subgroups = [{"where": {"SEX": "m"}, "truth": {"B": 0.7}}]
    run = start(design(factors=[SEX]), truth=RATES, subgroups=subgroups, drift=0.2, missing=0.25).advance()
    for sex, arm, (rows, drift) in product([0, 1], [0, 1], [(np.s_[:50], 0.0495), (np.s_[50:], 0.1505)]):
        values = run.outcomes.value[rows][(run.cohort.levels["sex"][rows] == sex) & (run.arms[rows] == arm)]
        assert values.mean() == pytest.approx([[0.3, 0.5], [0.3, 0.7]][sex][arm] + drift, abs=4 * stats.sem(values))
    assert run.outcomes.missing.mean() == pytest.approx(0.25, abs=0.004)


def test_survival_times_are_weibull_and_known_once_they_have_happened():
    truth = {"A": {"median": 4, "shape": 2}, "B": 0.1}
    run = start(design(outcome=DEATH), truth=truth, follow_up=9, accrual=3, delay=2).advance()
    time, event, _, known_after = run.outcomes
    assert (time[run.arms == 0] > 2).mean() == pytest.approx(0.5**0.25, abs=0.005)
    assert event[run.arms == 1].mean() == pytest.approx(1 - np.exp(-0.9), abs=0.006)
    assert (time[~event] == 9).all()
    assert (known_after == np.arange(1, 101)[:, None] + 2 + np.floor(3 * time)).all()


def test_a_delay_holds_adaptation_back_by_exactly_that_many_subjects():
    document = design() | {"method": {"name": "play_the_winner", "initial": 0}}
    on_b = start(document, subjects=10, truth={"A": 0, "B": 1}, delay=5).advance().arms.mean(axis=1)
    assert on_b[:6] == pytest.approx(0.5, abs=0.05)
    assert (on_b[6:] == 1).all()
    never = simulate(document, subjects=10, replicates=2000, truth={"A": 0, "B": 1}, missing=1)
    assert is_near(never.share["B"], 0.5)
    assert never.reject.mean == 0


def test_a_truth_changes_nothing_else_for_a_method_that_ignores_outcomes():
    plain, with_truth = (simulate(design("efron"), subjects=20, replicates=50, truth=truth) for truth in (None, RATES))
    assert with_truth.model_dump(include=set(plain.model_dump())) == plain.model_dump()


@pytest.mark.parametrize("method", ["efron", "thompson"])
def test_a_batch_can_be_inspected_and_carried_on(method):
    whole, parts = (start(design(method), 30, 20, truth=RATES, delay=3) for _ in range(2))
    parts.advance(12)
    assert (parts.arms[12:] == -1).all()
    assert (parts.outcomes.value[:12] == whole.advance().outcomes.value[:12]).all()
    assert (parts.advance().arms == whole.arms).all()


def test_a_replicate_can_wait_for_its_outcomes_and_can_stop():
    plan = plan_for(design("neyman"), None, subjects=30, replicates=200, truth={"A": 1, "B": 1}, delay=4)
    run, rng = plan.start(0)
    some = np.arange(200) % 2 == 0
    run.advance(10).wait(some)
    assert (run.state(0)["observed"].sum(axis=1) == np.where(some, 10, 6)).all()
    run.stop(some)
    state = run.advance().state(0)
    assert (state["counts"].sum(axis=1) == run.sizes).all()
    assert (state["observed"].sum(axis=1) == np.where(some, 10, 26)).all()
    result = plan.measure(run, rng, {"size": run.sizes}).result()
    assert result.size.mean == 20
    assert result.imbalance.overall.mean == pytest.approx(np.ptp(state["counts"], axis=1).mean())
    assert is_near(result.type_i_error.unbiased, 0.05)


@pytest.mark.parametrize(
    ("document", "assumed", "complaint"),
    [
        (design("neyman"), {}, "truth: This method adapts"),
        (design(), {"delay": 3}, "delay: This needs a truth"),
        (design(), {"truth": {"A": 0.3}}, "lacks B"),
        (
            design(arms=[*arms(1, 1), {"code": "C", "open": False}], analysis={"control": "C"}),
            {"truth": RATES},
            "closed",
        ),
        (design(), {"truth": RATES | {"C": 0.3}}, "not an arm"),
        (design(), {"truth": RATES | {"B": 1.1}}, "truth.B: A rate"),
        (design(), {"truth": RATES | {"B": True}}, "truth.B: Give a number"),
        (design(), {"truth": RATES, "drift": 0.6}, "with the drift"),
        (design(), {"truth": RATES, "follow_up": 3}, "only for a survival"),
        (design(), {"truth": RATES | {"B": {"mean": 1}}}, "truth.B.mean"),
        (design(outcome=SCORE), {"truth": RATES | {"B": {"mean": 1, "sd": 0}}}, "truth.B.sd"),
        (design(outcome=DEATH), {"truth": RATES | {"B": 0}}, "above 0"),
        (design(outcome=DEATH), {"truth": RATES | {"B": {"rate": 1, "median": 1}}}, "rate or its median"),
        (design(), {"truth": RATES, "subgroups": [{"where": {"sex": "F"}, "truth": {}}]}, "subgroups.0.where"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(document, assumed, complaint):
    with pytest.raises(Invalid, match=complaint):
        simulate(document, subjects=10, **assumed)


TRIAL = [("A", 1, 3), ("B", 0, 2), ("B", None, None), ("B", 0, 6), ("B", 0, 5), ("B", 0, 6), ("B", 0, 7)]
ROWS = [dict(zip(("arm", "outcome", "known_after"), row, strict=True)) for row in TRIAL]


def test_rerandomization_gives_the_exact_p_value_of_an_urn_with_late_outcomes():
    def difference(sequence):
        a, b = (
            [row[1] for row, arm in zip(TRIAL, sequence, strict=True) if arm == one and row[1] is not None]
            for one in "AB"
        )
        return np.mean(b) - np.mean(a) if a and b else None

    def chance(sequence):
        total = 1
        for step, arm in enumerate(sequence):
            known = [(value, sequence[n]) for n, (_, value, due) in enumerate(TRIAL) if due and due <= step]
            total *= (1 + 5 * sum((value == 0) == (own == arm) for value, own in known)) / (2 + 5 * len(known))
        return total

    usable = [sequence for sequence in product("AB", repeat=7) if difference(sequence) is not None]
    extreme = [sequence for sequence in usable if difference(sequence) <= difference([row[0] for row in TRIAL]) + 1e-9]
    exact = sum(map(chance, extreme)) / sum(map(chance, usable))
    document = design(outcome=RELAPSE) | {"method": {"name": "play_the_winner", "add": 5}}
    [comparison] = rerandomize(document, ROWS, replicates=100_000)
    assert comparison.p == pytest.approx(exact, abs=4 * comparison.se)
    assert abs(len(extreme) / len(usable) - exact) > 8 * comparison.se


@pytest.mark.parametrize(
    ("change", "complaint"), [({"known_after": 1}, "known_after.*subject 2"), ({"outcome": 3}, "0 or 1.*subject 2")]
)
def test_rerandomization_refuses_an_outcome_that_the_method_cannot_have_seen(change, complaint):
    with pytest.raises(Invalid, match=complaint):
        rerandomize(design("neyman"), [ROWS[0], ROWS[1] | change])
