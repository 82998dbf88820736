import statistics
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.offline import OfflineTrial, method_for
from tests.support.trials import SEX, arms
from trialdraw.problems import Invalid

XY = [{"name": "x", "levels": ["0", "1", "2"]}, {"name": "y", "levels": ["0", "1"]}]
MEASURES = {
    "variance": statistics.pvariance,
    "sd": statistics.pstdev,
    "range": lambda counts: max(counts) - min(counts),
    "limit": lambda counts: int(max(counts) - min(counts) > 2),
}


def minimization(*ratio, factors=XY, **parameters):
    return OfflineTrial(arms=arms(*ratio), factors=factors, method={"name": "minimization", **parameters})


def by_definition(history, subject, slots, weights, measure, rule):
    """Pocock and Simon's method, counted from the whole history each time."""
    margins = {(name,): weight for name, weight in weights.items() if name in subject}
    margins |= {(): weights["overall"], ("x", "y", "site"): weights["stratum"]}

    def score(candidate):
        total = 0
        for names, weight in margins.items():
            alike = [slot for other, slot in history if all(other[name] == subject[name] for name in names)]
            total += weight * measure([[*alike, candidate].count(slot) for slot in range(slots)])
        return total

    scores, k = [round(score(slot), 9) for slot in range(slots)], slots
    if rule["rule"] == "proportional":
        return [(1 - rule["t"] * g / sum(scores)) / (k - rule["t"]) if sum(scores) else 1 / k for g in scores]
    if rule["rule"] == "best":
        chances = [rule["p"]] + [(1 - rule["p"]) / (k - 1)] * (k - 1)
    else:
        chances = [rule["q"] - 2 * (k * rule["q"] - 1) * r / (k * (k + 1)) for r in range(1, k + 1)]
    ranked = list(zip(sorted(scores), chances, strict=True))
    return [statistics.mean(chance for other, chance in ranked if other == g) for g in scores]


@given(
    ratio=st.sampled_from([(1, 1), (1, 1, 1), (2, 1), (1, 2, 1)]),
    measure=st.sampled_from(list(MEASURES)),
    rule=st.sampled_from(
        [{"rule": "best", "p": 0.7}, {"rule": "ranked", "q": 0.6}, {"rule": "proportional", "t": 0.4}]
    ),
    weights=st.fixed_dictionaries(
        {"x": st.sampled_from([0.1, 1, 3])}
        | {name: st.sampled_from([0, 0.2, 0.3, 1]) for name in ("y", "site", "overall", "stratum")}
    ),
    subjects=st.lists(
        st.fixed_dictionaries({"x": st.sampled_from("012"), "y": st.sampled_from("01"), "site": st.sampled_from("PQ")}),
        min_size=5,
        max_size=25,
    ),
)
def test_it_agrees_with_its_definition(ratio, measure, rule, weights, subjects):
    trial = minimization(
        *ratio,
        weights={name: weights[name] for name in ("x", "y", "site")},
        overall_weight=weights["overall"],
        stratum_weight=weights["stratum"],
        imbalance=measure,
        limit=2,
        **rule,
    )
    history = []
    for subject in subjects:
        expected = by_definition(history, subject, sum(ratio), weights, MEASURES[measure], rule)
        probabilities, slot = trial.slots(**subject)
        assert probabilities == pytest.approx(expected)
        history.append((subject, slot))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [0.1, 0.1, 0.8]),
        ({"rule": "ranked", "q": 0.75}, [0.229167, 0.229167, 0.541667]),
        ({"rule": "proportional", "t": 0.5}, [0.33, 0.33, 0.34]),
    ],
)
def test_a_worked_example_under_each_rule(rule, expected):
    trial = minimization(1, 1, 1, weights={"x": 2, "y": 1}, imbalance="range", **rule)
    for arm in "AAAAABBBCCC":
        trial.place(arm, x="0", y="1")
    for arm in "AABBBBCCC":
        trial.place(arm, x="1", y="0")
    assert trial.probabilities(x="0", y="0") == pytest.approx(expected, abs=1e-6)


def test_sign_counts_the_levels_where_an_arm_is_ahead_however_far():
    trial = minimization(1, 1, imbalance="sign", weights={"x": 1, "y": 2})
    for _ in range(9):
        trial.place("A", x="0", y="1")
    trial.place("B", x="1", y="0")
    assert trial.probabilities(x="0", y="0") == pytest.approx([0.8, 0.2])


def test_tied_arms_share_the_ranks_that_they_occupy():
    trial = minimization(1, 1, 1, factors=[SEX])
    assert trial.probabilities(sex="F") == pytest.approx([1 / 3] * 3)
    trial.place("C", sex="F")
    assert trial.probabilities(sex="F") == pytest.approx([0.45, 0.45, 0.1])


def test_scores_that_differ_only_by_rounding_are_tied():
    trial = minimization(1, 1, weights={"x": 0.1, "y": 0.2, "site": 0.3}, imbalance="range")
    trial.place("A", site="P", x="0", y="0")
    trial.place("B", site="Q", x="1", y="1")
    assert trial.probabilities(site="Q", x="0", y="0") == pytest.approx([0.5, 0.5])


def test_three_to_one_to_one_is_held_from_the_first_subject():
    trial = minimization(3, 1, 1)
    assert trial.probabilities(x="0", y="0") == pytest.approx([0.6, 0.2, 0.2])
    counts = Counter(trial.enrol(x=number % 3, y=number % 2)[1].arm for number in range(1000))
    assert counts == pytest.approx({"A": 600, "B": 200, "C": 200}, abs=6)


def test_deterministic_two_to_one_is_exact():
    trial = minimization(2, 1, factors=[SEX], p=1, allow_deterministic=True)
    assert Counter(trial.enrol(sex="F")[1].arm for _ in range(30)) == {"A": 20, "B": 10}


def test_a_parameter_that_does_nothing_gets_a_warning():
    method = method_for(method={"name": "minimization", "rule": "ranked", "q": 0.7, "p": 0.9, "limit": 2})
    assert [warning.split()[0] for warning in method.warnings(open_label=False)] == ["p", "limit"]


def test_strata_are_minimized_apart():
    trial = OfflineTrial(factors=[SEX], strata=["site"], method={"name": "minimization"})
    trial.place("A", site="P", sex="F")
    assert trial.probabilities(site="P", sex="F") == pytest.approx([0.2, 0.8])
    assert trial.probabilities(site="Q", sex="F") == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("changes", "parameters", "field"),
    [
        ({"factors": []}, {}, "weights"),
        ({}, {"weights": {"sex": 0, "age": 0}}, "weights"),
        ({}, {"weights": {"height": 1}}, "weights"),
        ({}, {"weights": {"sex": -1}}, "weights.sex"),
        ({}, {"weights": {"sex": True}}, "weights.sex"),
        ({"factors": [{"name": "age", "type": "number"}]}, {}, "weights"),
        ({}, {"p": 1}, "p"),
        ({}, {"p": 0.3}, "p"),
        ({}, {"p": "0.8"}, "p"),
        ({}, {"rule": "ranked"}, "q"),
        ({}, {"rule": "ranked", "q": 0.5}, "q"),
        ({}, {"t": 0.5}, "t"),
        ({"arms": arms(2, 1)}, {"imbalance": "sign"}, "imbalance"),
        ({}, {"bias": 0.8}, "bias"),
    ],
)
def test_what_it_cannot_serve_is_refused_by_name(changes, parameters, field):
    with pytest.raises(Invalid) as refusal:
        method_for(method={"name": "minimization", **parameters}, **changes)
    assert [fault.field for fault in refusal.value.faults] == [f"design.method.{field}"]
