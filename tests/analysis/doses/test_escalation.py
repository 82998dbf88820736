import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import isotonic_regression

from trialdraw.analysis import Invalid, calculate
from trialdraw.analysis.doses.toxicity import isotonic


def cases(name, kind):
    listed = json.loads(Path(__file__).with_name(f"{name}.json").read_text())["cases"]
    return [(case["input"], case["expected"]) for case in listed if case["input"].pop("kind") == kind]


@pytest.mark.parametrize(("question", "expected"), cases("boin", "boundaries"))
def test_the_boundaries_are_boins(question, expected):
    answer = calculate("boin-boundaries", question)
    assert answer == {name: pytest.approx(value, abs=1e-7) for name, value in expected.items()}


@pytest.mark.parametrize(("question", "expected"), cases("boin", "select_mtd"))
def test_the_choice_is_boins(question, expected):
    answer = calculate("boin-choice", question)
    assert answer["mtd"] == expected["mtd"]
    assert [rate and round(rate, 2) for rate in answer["estimates"]] == expected["estimates_2dp"]


def test_many_isotonic_fits_at_once_are_each_scipys():
    rates, weights = np.random.default_rng(1).random((2, 50, 6))
    weights[:, 2] = 0
    tried = [0, 1, 3, 4, 5]
    for fitted, rate, weight in zip(isotonic(rates, weights), rates, weights, strict=True):
        assert fitted[tried] == pytest.approx(isotonic_regression(rate[tried], weights=weight[tried]).x)


@pytest.mark.parametrize(("question", "expected"), cases("crm", "skeleton"))
def test_the_skeleton_is_dfcrms(question, expected):
    assert calculate("crm-skeleton", question)["skeleton"] == pytest.approx(expected["skeleton"], rel=1e-6)


@pytest.mark.parametrize(("question", "expected"), cases("crm", "posterior"))
def test_the_posterior_is_dfcrms(question, expected):
    dose, toxic, doses = np.array(question.pop("dose")) - 1, question.pop("toxicity"), len(question["skeleton"])
    n, toxicities = (np.bincount(dose, weights, doses).astype(int).tolist() for weights in (None, toxic))
    answer = calculate("crm-posterior", question | {"n": n, "toxicities": toxicities})
    for name, value in expected.items():
        assert answer[name] == pytest.approx(value, abs=1e-4), name


@pytest.mark.parametrize(("n", "toxic"), [(3, 2), (1000, 260)])
def test_the_chance_behind_the_safety_stop_is_that_of_adaptive_quadrature(n, toxic):
    def density(beta):
        return np.exp(toxic * np.exp(beta) * np.log(0.1) - beta**2 / 2) * (1 - 0.1 ** np.exp(beta)) ** (n - toxic)

    edge = np.log(np.log(0.25) / np.log(0.1))
    above, below = (quad(density, *ends, epsabs=0)[0] for ends in ((-8, edge), (edge, 4)))
    question = {"target": 0.25, "skeleton": [0.1, 0.3], "prior_sd": 1, "n": [n, 0], "toxicities": [toxic, 0]}
    assert calculate("crm-posterior", question)["lowest_too_toxic"] == pytest.approx(above / (above + below))


def test_three_plus_three_is_enumerated():
    # One dose at 0.5. It is chosen with at most 1 in 6, and three more are treated after at most 1 in 3.
    answer = calculate("three-plus-three", {"toxicity": [0.5]})
    assert (answer["chosen"], answer["size"]) == ([pytest.approx(7 / 64)], 4.5)
    answer = calculate("three-plus-three", {"toxicity": [0, 0, 1], "confirm": False})
    assert (answer["chosen"], answer["subjects"], answer["toxicities"]) == ([0, 1, 0], [3, 3, 3], 3)
    answer = calculate("three-plus-three", {"toxicity": [0.1, 0.2, 0.4, 0.5]})
    assert sum(answer["chosen"]) + answer["none_chosen"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "question", "words"),
    [
        ("boin-boundaries", {"p_safe": 0.3}, "p_safe: Must be below the target"),
        ("boin-boundaries", {"p_toxic": 0.2}, "p_toxic: Must be above the target"),
        ("boin-choice", {"n": [3, 3], "toxicities": [0]}, "toxicities: Give one for each dose: 2"),
        ("boin-choice", {"n": [3, 3], "toxicities": [0, 4]}, "toxicities.1: Must be at most the 3"),
        ("crm-posterior", {"skeleton": [0.2, 0.1], "n": [3, 0], "toxicities": [0, 0]}, "skeleton: Each must be above"),
        ("crm-posterior", {"skeleton": [0.1, 0.2], "n": [3], "toxicities": [0]}, "n: Give one for each dose"),
        ("crm-skeleton", {"doses": 3, "prior_mtd": 4}, "prior_mtd: Must be one of the 3"),
        ("crm-skeleton", {"doses": 3, "prior_mtd": 1, "halfwidth": 0.3}, "halfwidth: Must be below"),
    ],
)
def test_a_bad_question_is_told_what_is_wrong(name, question, words):
    with pytest.raises(Invalid, match=words):
        calculate(name, {"target": 0.3} | question)
