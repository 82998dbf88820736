"""Each method against its definition, worked out from the whole history with scipy's and numpy's own routines."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.support.offline import OfflineTrial, method_for
from tests.support.trials import arms

X, Y = {"name": "x", "levels": [0, 1, 2]}, {"name": "y", "levels": [0, 1]}
Z = {"name": "z", "type": "number"}
RATIOS = st.sampled_from([(1, 1), (1, 1, 1), (2, 1), (1, 2, 1)])
VALUES = {"x": st.integers(0, 2), "y": st.integers(0, 1), "z": st.integers(-40, 200).map(lambda half: half / 2)}
SUBJECTS = st.lists(st.fixed_dictionaries(VALUES), min_size=12, max_size=25)


def compare(definition, method, ratio, factors, subjects):
    trial, history = OfflineTrial(arms=arms(*ratio), factors=factors, method=method), []
    for values in subjects:
        subject = {factor["name"]: values[factor["name"]] for factor in factors}
        weights = np.array(definition(history, subject, sum(ratio)), float)
        probabilities, slot = trial.slots(**subject)
        assert probabilities == pytest.approx(weights / weights.sum(), abs=1e-7)
        history.append((subject, slot))


def counts_at(history, subject, name, slots):
    return np.bincount([slot for other, slot in history if other[name] == subject[name]], minlength=slots)


@settings(max_examples=25)
@given(RATIOS, st.sampled_from([[X, Y], [X, Z], [Z]]), SUBJECTS)
def test_frane(ratio, factors, subjects):
    def p_value(history, subject, name, slots):
        if name != "z":
            return stats.chisquare(counts_at(history, subject, name, slots)).pvalue
        if len({slot for _, slot in history[:-1]}) < slots:
            return 1
        with warnings.catch_warnings(action="ignore"):
            result = stats.f_oneway(*([other["z"] for other, slot in history if slot == k] for k in range(slots)))
        return np.nan_to_num(result.pvalue, nan=1)

    def definition(history, subject, slots):
        smallest = [
            min(p_value([*history, (subject, k)], subject, name, slots) for name in subject) for k in range(slots)
        ]
        best, rest = np.isclose(smallest, max(smallest), rtol=1e-9, atol=0), 0.2 / (slots - 1)
        return np.where(best, (0.8 + (best.sum() - 1) * rest) / best.sum(), rest)

    compare(definition, {"name": "frane"}, ratio, factors, subjects)


def test_franes_worked_example():
    trial = OfflineTrial(factors=[X, Y], method={"name": "frane"})
    for arm in "A" * 8 + "B" * 3:
        trial.place(arm, x=0, y=1)
    for arm in "A" * 5 + "B" * 2:
        trial.place(arm, x=1, y=0)
    assert trial.probabilities(x=0, y=0) == pytest.approx([0.2, 0.8])


@given(RATIOS, st.sampled_from([0, 1, 2.5]), SUBJECTS)
def test_marginal_urn(ratio, alpha, subjects):
    def definition(history, subject, slots):
        counts = [counts_at(history, subject, name, slots) for name in subject]
        balls = [alpha + 2 * (each.sum() - each) for each in counts]
        urns = [each / each.sum() if each.any() else np.full(slots, 1 / slots) for each in balls]
        return np.mean([urn for urn in urns if np.isclose(np.ptp(urn), max(map(np.ptp, urns)))], axis=0)

    compare(definition, {"name": "marginal_urn", "alpha": alpha, "beta": 2}, ratio, [X, Y], subjects)


def row(subject, ordered):
    x = [subject["x"] + 1] if ordered else [subject["x"] == 1, subject["x"] == 2]
    return np.array([1, *x, subject["y"], *([subject["z"]] if "z" in subject else [])], float)


@given(st.booleans(), st.sampled_from([[X, Y], [X, Y, Z]]), SUBJECTS)
def test_atkinson_with_two_arms_from_the_first_subject_on(ordered, factors, subjects):
    def definition(history, subject, slots):
        if not history:
            return [1, 1]
        rows, signs = np.array([row(other, ordered) for other, _ in history]), [1 - 2 * slot for _, slot in history]
        b = row(subject, ordered) @ np.linalg.pinv(rows, rcond=1e-10) @ signs
        return [(1 - b) ** 2, (1 + b) ** 2]

    compare(definition, {"name": "atkinson", "ordered": ["x"] * ordered}, (1, 1), factors, subjects)


@given(RATIOS, st.integers(0, 1000))
def test_atkinson_is_the_directional_derivative_for_any_number_of_arms(ratio, seed):
    slots, rng, rows = sum(ratio), np.random.default_rng(seed), []
    trial = OfflineTrial(arms=arms(*ratio), factors=[X, Y, Z], method={"name": "atkinson"})
    contrasts = np.vstack([np.ones(slots - 1), -np.eye(slots - 1), np.zeros((4, slots - 1))])
    for _ in range(30):
        subject = {"x": int(rng.integers(3)), "y": int(rng.integers(2)), "z": rng.normal(60, 10)}
        candidates = [np.concatenate([arm, row(subject, False)[1:]]) for arm in np.eye(slots)]
        probabilities, slot = trial.slots(**subject)
        rows.append(candidates[slot])
    inverse = np.linalg.inv(np.transpose(rows[:-1]) @ rows[:-1])
    kernel = inverse @ contrasts @ np.linalg.inv(contrasts.T @ inverse @ contrasts) @ contrasts.T @ inverse
    derivatives = np.array([candidate @ kernel @ candidate for candidate in candidates])
    assert probabilities == pytest.approx(derivatives / derivatives.sum(), abs=1e-8)


@pytest.mark.parametrize("name", ["frane", "atkinson"])
@pytest.mark.parametrize(("offset", "scale"), [(0, 1e6), (0, 1e-6), (2000, 1), (1e9, 1)])
def test_a_numbers_unit_and_origin_do_not_matter(name, offset, scale):
    rng = np.random.default_rng(1)
    plain, moved = (OfflineTrial(factors=[Y, Z], method={"name": name}) for _ in range(2))
    for number, z in enumerate(rng.normal(size=20)):
        plain.place("AB"[number % 3 == 0], y=number % 2, z=z)
        moved.place("AB"[number % 3 == 0], y=number % 2, z=offset + scale * z)
    assert moved.probabilities(y=0, z=offset + scale) == pytest.approx(plain.probabilities(y=0, z=1), abs=1e-6)


@pytest.mark.parametrize("name", ["frane", "marginal_urn", "atkinson", "minimization"])
def test_an_open_trial_by_site_gets_a_warning(name):
    method = method_for(method={"name": name}, strata=["site"])
    assert method.warnings(open_label=False) == []
    assert "balanced by site" in method.warnings(open_label=True)[0]


def test_frane_with_numbers_alone_gets_a_warning():
    assert "sizes drift" in method_for(method={"name": "frane"}, factors=[Z]).warnings(open_label=False)[0]
