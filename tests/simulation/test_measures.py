"""Each figure against a plain count over the very trials that it summarizes."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from tests.support.trials import AGE, BLOCKS, SEX, arms, design, every_method
from trialdraw.simulation import Invalid, simulate
from trialdraw.simulation.plan import plan_for

WEIGHT = {"name": "weight", "type": "number", "minimum": 40, "maximum": 120}
COMPLETE = {"name": "complete"}


def furthest_behind(earlier, ratio):
    sets = np.bincount(earlier, minlength=len(ratio)) / ratio
    return sets == sets.min()


def plain_figures(arm, levels, sizes, numbers, ratio):
    def gap(chosen):
        return np.ptp(np.bincount(arm[chosen], minlength=len(ratio)) / ratio)

    def guessed(group):
        guesses = [furthest_behind(arm[:i][group[:i] == group[i]], ratio) for i in range(len(arm))]
        return np.mean([guess[actual] / guess.sum() for guess, actual in zip(guesses, arm, strict=True)])

    columns = [levels[name] == level for name in sizes if name != "site" for level in range(sizes[name])]
    x = np.column_stack([np.ones(len(arm)), *columns, *numbers])
    shares = np.array(ratio) / sum(ratio)
    leads = (arm[:, None] == np.arange(len(ratio))) - shares
    cells = product(*map(range, sizes.values()))
    return [
        gap(np.ones(len(arm), bool)),
        np.mean([gap(levels[name] == level) for name in sizes if sizes[name] > 1 for level in range(sizes[name])]),
        np.mean([gap((np.column_stack(list(levels.values())) == cell).all(axis=1)) for cell in cells]),
        np.mean(arm == 0),
        ((x @ np.linalg.pinv(x) @ leads) ** 2 / shares).sum() / (len(ratio) - 1),
        guessed(np.zeros(len(arm))),
        guessed(levels["site"]),
    ]


@pytest.mark.parametrize("ratio", [(1, 1), (3, 1, 2)])
@pytest.mark.parametrize(
    ("factors", "sites"), [([SEX, AGE], 1), ([SEX, AGE], 3), ([SEX, AGE], 9), ([SEX, WEIGHT], 2)], ids=str
)
def test_figures_are_what_a_plain_count_gives(ratio, factors, sites):
    document = design(arms=arms(*ratio), factors=factors, method={"name": "efron"}, strata=["sex", "site"])
    plan = plan_for(document, None, subjects=25, replicates=150, population={"site": [1 / sites] * sites})
    run = plan.start(0)[0].advance()
    cohort = run.cohort
    raw = [cohort.numbers["weight"]] if WEIGHT in factors else []
    plain = [
        plain_figures(arm, {k: v[:, r] for k, v in cohort.levels.items()}, cohort.sizes, [v[:, r] for v in raw], ratio)
        for r, arm in enumerate(run.arms.T)
    ]
    result = plan.run_all()
    figures = [*dict(result.imbalance).values(), result.share["A"], result.loss]
    figures += [result.correct_guesses, result.correct_guesses_at_site]
    assert [figure.mean for figure in figures] == pytest.approx(np.mean(plain, axis=0))
    assert [figure.sd for figure in figures] == pytest.approx(np.std(plain, axis=0, ddof=1))
    assert [figure.se for figure in figures] == pytest.approx(stats.sem(plain))


def test_blocks_of_four_have_their_known_predictability():
    result = simulate(design(method=BLOCKS | {"block_sizes": [4]}), subjects=40)
    assert result.correct_guesses.mean == pytest.approx(17 / 24, abs=4 * result.correct_guesses.se)
    assert result.forced.mean == pytest.approx(1 / 3, abs=4 * result.forced.se)
    assert (result.imbalance.overall.mean, result.imbalance.overall.sd) == (0, 0)


@pytest.mark.parametrize("ratio", [(1, 1), (3, 1, 2)])
def test_complete_randomization_loses_one_subject_for_each_term(ratio):
    loss = simulate(design(arms=arms(*ratio), method=COMPLETE), subjects=100).loss
    assert loss.mean == pytest.approx(4, abs=4 * loss.se)


@pytest.mark.parametrize("ratio", [(1, 1), (1, 1, 1)])
def test_type_i_errors_are_those_of_outcomes_that_are_really_drawn(ratio):
    document = design(arms=arms(*ratio), method=BLOCKS | {"block_sizes": [6]}, analysis={"control": "B"})
    plan = plan_for(document, None, subjects=24, replicates=4000, selection_bias=0.8, time_trend=4)
    arm, rng = plan.start(0)[0].advance().arms, np.random.default_rng(0)
    taken = arm[..., None] == np.arange(len(ratio))
    before = taken.cumsum(axis=0) - taken
    behind = before == before.min(axis=2, keepdims=True)
    lean = np.delete(behind, 1, axis=2).any(axis=2) * 1.0 - behind[..., 1]
    shifts = {"unbiased": 0, "selection_bias": 0.8 * lean, "time_trend": np.linspace(0, 4, 24)[:, None]}
    for name, ours in plan.run_all().type_i_error:
        outcomes = np.take_along_axis(rng.normal(size=arm.shape) + shifts[name], arm.argsort(axis=0), axis=0)
        rejects = stats.f_oneway(*np.split(outcomes, len(ratio))).pvalue < 0.05
        assert ours.mean == pytest.approx(rejects.mean(), abs=4 * np.hypot(ours.se, stats.sem(rejects)))
        assert (abs(ours.mean - 0.05) > 0.02) == (name != "unbiased")


@pytest.mark.parametrize("name", sorted(every_method().keys() - {"adaptive_coin", "block_urn"}))
def test_an_unequal_ratio_holds_at_every_step(name):
    plan = plan_for(every_method()[name], None, subjects=16, replicates=40_000)
    arm = np.hstack([plan.start(batch)[0].advance().arms for batch in range(plan.batches)])
    for index, share in enumerate([0.5, 0.25, 0.25]):
        assert (arm == index).mean(axis=1) == pytest.approx(share, abs=4.5 * (share * (1 - share) / 40_000) ** 0.5)


@pytest.mark.parametrize("chances", [[0.7, 0, 0.3], [0, 1, 0], [0.5] + [0.005] * 100])
def test_levels_come_with_their_probabilities(chances):
    plan = plan_for(design(), None, subjects=100, replicates=1001, population={"site": chances})
    sites = plan.start(0)[0].cohort.levels["site"]
    shares = np.bincount(sites.ravel(), minlength=len(chances)) / sites.size
    assert (abs(shares - chances) <= 4.5 * np.sqrt(np.multiply(chances, 1 - np.array(chances)) / sites.size)).all()


def test_a_sample_keeps_its_factors_together():
    sample = [{"sex": "F", "age": 40, "site": 1}, {"sex": "M", "age": 70, "site": 1}]
    cohort = plan_for(design(), sample, subjects=50, replicates=50).start(0)[0].cohort
    assert (cohort.levels["age"] == 2 * cohort.levels["sex"]).all()
    assert cohort.levels["sex"].mean() == pytest.approx(0.5, abs=0.05)


def test_far_more_strata_than_subjects_cost_nothing():
    factors = [{"name": f"f{number}", "levels": list(range(50))} for number in range(30)]
    many = design(factors=factors, strata=[factor["name"] for factor in factors], method=BLOCKS)
    result = simulate(many, subjects=50, replicates=200)
    assert result.imbalance.stratum.mean * 50.0**30 == pytest.approx(50)
    assert (result.forced.mean, result.loss) == (0, None)


def test_the_result_depends_on_the_seed_and_not_on_the_order_of_batches():
    plan = plan_for(design(), None, subjects=10, replicates=10_001, seed=5)
    first, second, third = map(plan.run, range(plan.batches))
    assert (third + first + second).result() == simulate(design(), subjects=10, replicates=10_001, seed="5")
    assert plan.run_all().replicates == 10_001
    assert plan.run_all() != simulate(design(), subjects=10, replicates=10_001, seed=6)


@pytest.mark.parametrize("name", every_method())
def test_the_smallest_simulation_has_no_nan(name):
    assert "null" not in simulate(every_method()[name], subjects=1, replicates=1).model_dump_json()


def test_the_number_of_subjects_is_the_target_size_unless_it_is_given():
    assert len(simulate(design(target_size=7), replicates=1).balanced) == 7
    with pytest.raises(Invalid, match="target_size"):
        simulate(design())
