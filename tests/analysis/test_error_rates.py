"""100,000 trials with no effect for each design, beside the naive analysis of the same trials."""

import numpy as np
import pytest
from scipy import stats

from trialdraw.analysis.bounds import boundaries
from trialdraw.analysis.circular import circle
from trialdraw.analysis.combination import inverse_normal
from trialdraw.analysis.effects import effect_on_means
from trialdraw.analysis.fisher import fisher_test
from trialdraw.analysis.statistics import Sample, t_z
from trialdraw.analysis.unplanned import combined_p
from trialdraw.design.plans import Plan

TRIALS, ALPHA = 100_000, 0.025
SLACK = 3 * np.sqrt(ALPHA * (1 - ALPHA) / TRIALS)
FIXED_BOUND = stats.norm.isf(ALPHA)


@pytest.fixture
def random():
    return np.random.default_rng(1)


def rejected(decisions):
    """Whether the first decision to stop is a rejection."""
    first = np.argmax(decisions != "continue", axis=-1)
    return decisions[np.arange(len(decisions)), first] == "reject"


def stage_z(random, n):
    """A t test on n normal outcomes an arm."""
    arms = (Sample(n, random.normal(0, n**-0.5), np.sqrt(random.chisquare(n - 1) / (n - 1))) for _ in range(2))
    return t_z(*arms)


@pytest.fixture
def resized(random):
    """Both stages' z, where the second stage's size chases significance."""
    first = stage_z(random, np.full(TRIALS, 20))
    wanted = effect_on_means(first / np.sqrt(10), 1, 1).size(FIXED_BOUND, stats.norm.ppf(0.9)) / 2
    n = np.where(first > 1.7, 2, np.clip(np.ceil(wanted), 2, 400))
    second = stage_z(random, n)
    pooled = (first * np.sqrt(20) + second * np.sqrt(n)) / np.sqrt(20 + n)
    assert np.mean(pooled >= FIXED_BOUND) > ALPHA + SLACK
    return np.column_stack([first, second])


@pytest.mark.parametrize(
    "plan",
    [
        {"boundary": "obrien_fleming"},
        {"boundary": "haybittle_peto"},
        {"boundary": "pocock", "futility": {"bounds": [0, 0.5, 1], "binding": True}},
        {"boundary": "spending_pocock", "futility": {"spending": "spending_pocock", "binding": True}},
    ],
)
def test_group_sequential(random, plan):
    bounds = boundaries(Plan(information=[0.25, 0.5, 0.75, 1], **plan))
    z = random.normal(size=(TRIALS, 4)).cumsum(axis=1) / np.sqrt([1, 2, 3, 4])
    assert rejected(bounds.decide(z)).mean() == pytest.approx(ALPHA, abs=SLACK)
    assert np.any(z >= FIXED_BOUND, axis=1).mean() > ALPHA + SLACK


def test_cui_hung_wang(resized):
    bounds = boundaries(Plan(information=[0.5, 1]))
    assert rejected(bounds.decide(inverse_normal(resized, [0.5, 1]))).mean() == pytest.approx(ALPHA, abs=SLACK)


def test_fisher(resized):
    test = fisher_test([0.4, 1], ALPHA, alpha_0=0.5, binding=True, rule="equal_alpha")
    assert rejected(test.decide(stats.norm.sf(resized))).mean() == pytest.approx(ALPHA, abs=SLACK)


def test_proschan_hunsberger(resized):
    first, second = resized.T
    assert np.mean(stats.norm.sf(second) <= circle(ALPHA, 0.2).conditional_error(first)) == pytest.approx(
        ALPHA, abs=SLACK
    )


def test_recursive_combination_with_a_stage_added_after_a_near_miss(random):
    p1, p2, p3 = random.uniform(size=(3, TRIALS))
    rest = np.where(p1 > 0.1, combined_p(p2, p3, 0.002, 0.6), p2)
    assert np.mean(combined_p(p1, rest, 0.01, 0.5) <= ALPHA) == pytest.approx(ALPHA, abs=SLACK)
    assert np.mean((p1 <= ALPHA) | ((p1 <= 0.5) & (rest <= ALPHA))) > ALPHA + SLACK


@pytest.mark.parametrize("rule", ["equal_alpha", "full_alpha", "given_alpha_1"])
def test_fisher_spends_what_it_says_at_each_of_five_uneven_stages(random, rule):
    # At a large alpha, a stage's p can be above alpha_0 while the product rejects.
    test = fisher_test(
        [0.3, 0.4, 0.7, 0.8, 1], 0.2, alpha_0=[0.6, 0.7, 0.8, 0.5], binding=True, rule=rule, alpha_1=0.02
    )
    decisions = test.decide(random.uniform(size=(TRIALS, 5)))
    stopped_at = np.argmax(decisions != "continue", axis=1)[rejected(decisions)]
    assert np.bincount(stopped_at, minlength=5) / TRIALS == pytest.approx(test.rejections(), abs=0.003)
    assert test.rejections().sum() == pytest.approx(0.2)
