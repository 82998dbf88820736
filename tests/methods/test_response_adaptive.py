"""Each rule against its formula, through the what-if route's own function."""

from dataclasses import replace
from fractions import Fraction
from math import comb, factorial, sqrt
from statistics import variance

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from tests.support.offline import OfflineTrial, method_for
from tests.support.trials import DEATH, RELAPSE, SCORE, arms, every_adaptive_method
from trialdraw.design.observations import Observation
from trialdraw.methods.best_arm import chance_of_highest
from trialdraw.methods.draws import SubjectDraws
from trialdraw.methods.ledger import Enrolled, Ledger
from trialdraw.methods.what_if import WhatIf, next_probabilities
from trialdraw.problems import Invalid
from trialdraw.validation import parse

CURE = {"name": "cure", "type": "binary"}
THREE = [[1, 1, 0], [0, 0, None], [1, 0, 0, 0]]


def after(values, name, outcome=CURE, ratio=None, **parameters):
    """`values` has each arm's outcomes. None is one that is awaited."""
    history = [
        {"arm": arm, "outcome": None if value is None else {"value": value}}
        for arm, own in zip("ABCD", values, strict=False)
        for value in own
    ]
    design = {"arms": arms(*ratio or [1] * len(values)), "method": {"name": name, **parameters}, "outcomes": [outcome]}
    return list(next_probabilities(parse(WhatIf, {"design": design, "history": history})).values())


def shares(*weights):
    return pytest.approx(np.divide(weights, sum(weights)), abs=1e-9)


def test_a_success_adds_to_its_own_arm_and_a_failure_is_shared_among_the_others():
    assert after([[1, 1, 0], [0, None]], "play_the_winner") == shares(4, 2)
    assert after([[1, 1, 0], [0, None]], "play_the_winner", RELAPSE) == shares(2, 4)
    assert after(THREE, "play_the_winner", initial=2, add=4) == shares(2 + 8 + 10, 2 + 0 + 8, 2 + 4 + 6)
    assert after([[], []], "play_the_winner", initial=0) == shares(1, 1)


def test_the_targets_follow_the_smoothed_rates():
    rates = np.array([2.5 / 4, 0.5 / 3, 1.5 / 5])
    assert after(THREE, "min_failures") == shares(*np.sqrt(rates))
    assert after(THREE, "min_failures", RELAPSE) == shares(*np.sqrt(1 - rates))
    assert after(THREE, "neyman") == shares(*np.sqrt(rates * (1 - rates)))


def test_a_continuous_outcome_is_followed_once_every_arm_has_two_that_differ():
    a, b = [1.5, 4, 2], [1000.1, 1009.3]
    assert after([a, [*b, None]], "neyman", SCORE) == shares(sqrt(variance(a)), sqrt(variance(b)))
    assert after([a, [*b, None]], "atkinson_variance", SCORE) == shares(variance(a) / 3, variance(b) / 3)
    for name in "neyman", "atkinson_variance":
        for few in [], [3], [0.1, 0.1, 0.1], [0, 0]:
            assert after([a, few], name, SCORE, ratio=[2, 1]) == shares(2, 1)


def test_steering_pulls_toward_the_target():
    values = [[1, 1, 0], [0, 0, 1, None, None]]
    rho, x = after(values, "min_failures")[0], 3 / 8
    assert after(values, "min_failures", steering="dbcd", gamma=3) == shares(
        rho * (rho / x) ** 3, (1 - rho) * ((1 - rho) / (1 - x)) ** 3
    )
    assert after(values, "min_failures", steering="erade", alpha=0.4) == shares(1 - 0.4 * (1 - rho), 0.4 * (1 - rho))
    assert after([[1], [], []], "neyman", steering="dbcd") == shares(0, 1, 1)
    assert after([[1], [1]], "neyman", steering="erade") == shares(1, 1)
    assert after([[None] * 3, [None] * 2, [None]], "neyman", steering="erade") == shares(1, 2, 3)


def test_the_floor_holds_for_every_arm_and_the_rest_keep_their_proportions():
    values = [[], [1] * 19, [1] * 29, [1] * 49]
    assert after(values, "play_the_winner", floor=0.1) == shares(10, 18, 27, 45)
    assert after(values, "play_the_winner", floor=0.19) == shares(19, 19, 62 * 3 / 8, 62 * 5 / 8)
    assert after(values, "play_the_winner", floor=0.25) == shares(1, 1, 1, 1)


def test_the_burn_in_fills_blocks_and_ends_in_the_ratio():
    for seed in range(20):
        method = {"name": "thompson", "burn_in": 15, "floor": 0.2}
        trial = OfflineTrial(bytes([seed]) * 32, arms=arms(2, 1), factors=[], method=method, outcomes=[CURE])
        drawn = "".join(trial.enrol()[1].arm for _ in range(15))
        assert [drawn[:end].count("B") for end in (6, 12, 15)] == [2, 4, 5]
        assert trial.probabilities() == shares(1, 1)
    assert after([[1, 1], [0]], "play_the_winner", burn_in=4) == shares(0, 1)
    assert after([[1, 1], [0, 0]], "play_the_winner", burn_in=4) == shares(5, 1)


def exactly_higher(a, b):
    """P(X > Y) for two betas with whole parameters, as a finite sum."""

    def beta(x, y):
        return Fraction(factorial(x - 1) * factorial(y - 1), factorial(x + y - 1))

    n = a[0] + b[0] - 1
    return float(sum(comb(n, j) * beta(a[1] + j, b[1] + n - j) for j in range(a[0])) / beta(a[1], b[1]))


@pytest.mark.parametrize(
    ("a", "b"), [((1, 1), (1, 1)), ((3, 1), (2, 4)), ((1, 1), (2, 3000)), ((2, 900), (1, 2100)), ((90, 70), (210, 230))]
)
def test_the_quadrature_gives_the_exact_chance_of_two_arms(a, b):
    exact = exactly_higher(a, b)
    assert chance_of_highest(np.array([a], float), np.array([b], float))[0] == shares(exact, 1 - exact)


@pytest.mark.parametrize(("a", "b"), [([0.1, 3.1, 0.1], [0.1, 2.1, 7.1]), ([30_000, 301, 1.5], [70_000, 690, 3.5])])
def test_the_quadrature_agrees_with_scipys_for_three(a, b):
    def chance(arm):
        others = np.delete(a, arm), np.delete(b, arm)
        return integrate.tanhsinh(
            lambda u: stats.beta.cdf(stats.beta.ppf(u, a[arm], b[arm])[..., None], *others).prod(axis=-1), 0, 1
        ).integral

    # Scipy's rule integrates over the narrowest arms well, and the last arm has what they leave.
    assert chance_of_highest(np.array([a]), np.array([b]))[0, :2] == pytest.approx([chance(0), chance(1)], abs=1e-7)


def test_thompson_takes_a_prior_a_power_and_a_fixed_control():
    best = exactly_higher((4, 2), (4, 5))
    assert after(THREE[:2], "thompson", prior=[2, 3], power=0.5) == shares(sqrt(best), sqrt(1 - best))
    best = exactly_higher((1, 2), (3, 4))
    assert after(THREE, "thompson", control_share=0.4) == shares(0.4, 0.6 * best, 0.6 * (1 - best))
    assert after([[0], [0] * 50, [1] * 50], "thompson", control_share=0.4, floor=0.1) == shares(4, 1, 5)
    assert after([[0], [1]], "thompson", control_share=0.4) == shares(4, 6)


@pytest.mark.parametrize(
    ("method", "outcomes", "field"),
    [
        ({"name": "thompson"}, [], "name"),
        ({"name": "play_the_winner"}, [SCORE, CURE], "name"),
        ({"name": "atkinson_variance"}, [CURE], "name"),
        ({"name": "neyman"}, [DEATH], "name"),
        ({"name": "neyman", "floor": 0.34}, [CURE], "floor"),
        ({"name": "neyman", "block_size": 4}, [CURE], "block_size"),
        ({"name": "thompson", "floor": 0.2, "control_share": 0.7}, [CURE], "control_share"),
    ],
)
def test_a_design_that_cannot_be_served_is_refused(method, outcomes, field):
    with pytest.raises(Invalid, match=f"design.method.{field}"):
        method_for(arms=arms(1, 1, 1), method=method, outcomes=outcomes)


def test_a_what_if_names_the_outcome_that_does_not_fit():
    with pytest.raises(Invalid, match=r"history\.1\.outcome\.value"):
        after([[1, 2], []], "neyman")


KNOWN = st.sampled_from([None, Observation(missing=True), Observation(value=0), Observation(value=1)])
MISTYPED = st.sampled_from([Observation(value=1e15), Observation(value=-123456789.123)])
SEXES = st.sampled_from([{"sex": "F"}, {"sex": "M"}])
FATE = st.one_of(st.just({}), st.just({"in_error": True}), st.fixed_dictionaries({"factors": SEXES}))


@pytest.mark.parametrize("name", every_adaptive_method())
@settings(max_examples=15)
@given(data=st.data())
def test_corrections_leave_the_probabilities_of_a_history_that_was_right_at_once(name, data):
    ledger, revised, direct = Ledger(method_for(**every_adaptive_method()[name])), {}, {}
    outcome = ledger.design.outcomes[0]
    for sequence in range(1, 16):
        subject = Enrolled(sequence, "01", {"sex": "F"}, "ABC"[sequence % 3], 0, 1)
        first = subject.with_outcome(outcome.name, data.draw(KNOWN if outcome.type == "binary" else KNOWN | MISTYPED))
        moved = replace(first, **data.draw(FATE))
        right = data.draw(KNOWN) if outcome.type == "binary" else Observation(value=sequence**2 / 7)
        last = moved.with_outcome(outcome.name, right)
        ledger.count(revised, subject)
        for before, following in (subject, first), (first, moved), (moved, last):
            ledger.revise(revised, before, following)
        ledger.count(direct, last)

    def weights(entries):
        newcomer = ledger.design.subject("01", {"sex": "F", "age": 1})
        return [weight for [weight] in ledger.allocator.offer(entries, newcomer, SubjectDraws(int)).weights.values()]

    assert weights(revised) == pytest.approx(weights(direct), abs=1e4)
