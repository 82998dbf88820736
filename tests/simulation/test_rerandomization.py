from itertools import permutations, product

import numpy as np
import pytest

from tests.support.offline import OfflineTrial
from tests.support.trials import BLOCKS, SEX, arms, design
from trialdraw.simulation import Invalid, rerandomize, simulate

FOURS = design(factors=[], method=BLOCKS | {"block_sizes": [4]})


def rows(allocated, outcomes):
    return [{"arm": arm, "outcome": outcome} for arm, outcome in zip(allocated, outcomes, strict=True)]


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_p_is_the_share_of_the_methods_own_sequences_that_are_as_extreme(better):
    outcomes = np.array([0.1, 0.3, 0.2, 0.4, 5.1, 5.6, np.nan, 5.2])

    def difference(allocated):
        on_b = np.array(list(allocated)) == "B"
        return np.nanmean(outcomes[on_b]) - np.nanmean(outcomes[~on_b])

    every = np.array([difference(one + two) for one, two in product(set(permutations("AABB")), repeat=2)])
    observed, sign = difference("ABABABAB"), 1 if better == "higher" else -1
    document = FOURS | {"outcomes": [{"name": "y", "type": "continuous", "better": better}]}
    [result] = rerandomize(document, rows("ABABABAB", outcomes.tolist()), replicates=40_000)
    assert (result.arm, result.control, result.estimate) == ("B", "A", pytest.approx(observed))
    assert result.p == pytest.approx(np.mean(sign * (every - observed) >= -1e-9), abs=4 * result.se)
    assert result.p_two_sided == pytest.approx(np.mean(abs(every) >= abs(observed) - 1e-9), abs=0.01)


def test_it_holds_its_level_under_minimization_with_a_strong_factor():
    document, rng, p_values = design(factors=[SEX], method={"name": "minimization"}), np.random.default_rng(0), []
    for seed in range(150):
        trial, data = OfflineTrial(bytes([seed]) * 32, **document), []
        for sex in rng.choice(["F", "M"], 20).tolist():
            data.append({"sex": sex, "arm": trial.enrol(sex=sex)[1].arm, "outcome": 9 * (sex == "F") + rng.normal()})
        p_values.append(rerandomize(document, data, replicates=199, seed=seed)[0].p)
    # A test that ignored the method would put nearly all of these in the middle.
    assert np.histogram(p_values, [0, 0.2, 0.8, 1.01])[0] / 150 == pytest.approx([0.2, 0.6, 0.2], abs=0.1)


def test_each_arm_is_compared_with_the_control_and_p_is_never_zero():
    document = design(arms=arms(1, 1, 1), factors=[], method={"name": "complete"}, analysis={"control": "C"})
    better, same = rerandomize(document, rows("ABC" * 20, [1, 0, 0] * 20), replicates=999)
    assert (better.arm, better.control, better.p) == ("A", "C", 0.001)
    assert (same.arm, same.p_two_sided) == ("B", 1)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (rows("AZ", [1, 2]), "Line 2, data.arm"),
        (rows("AB", [1, "high"]), "Line 2, data.outcome"),
        (rows("AB", [1, None]), "Nobody on arm B"),
        (rows("AB", ["", "NA"]), "Nobody on arm A"),
        ([], "no rows"),
        ({"arm": ["A", "B"], "outcome": [1, 2]}, "one dictionary for each subject"),
        ("arm,outcome\nA,1\nB,4,5\n", "Line 3, data.file: This row has more cells"),
    ],
)
def test_data_that_cannot_be_tested_are_refused_with_the_reason(data, reason):
    with pytest.raises(Invalid, match=reason):
        rerandomize(FOURS, data)


@pytest.mark.parametrize("method", [{"name": "zelen"}, {"name": "minimization", "weights": {"site": 1}}])
def test_a_method_that_uses_site_needs_its_column(method):
    document, data = design(factors=[], method=method), "centre,arm,outcome\nP,A,1\nQ,B,2\n"
    with pytest.raises(Invalid, match="site: No column"):
        rerandomize(document, data)
    with pytest.raises(Invalid, match="site: No column"):
        simulate(document, subjects=2, sample=data)
    assert rerandomize(document, data, columns={"site": "centre"}, replicates=np.int64(9))[0].estimate == 1


def test_progress_moves_within_a_batch_and_ends_at_one():
    shares = []
    rerandomize(FOURS, rows("AB" * 100, range(200)), replicates=5, progress=shares.append)
    assert shares == [0.04, 0.36, 0.68, 1]
