"""Stored trials must replay for ever. If one of these fails, make a new version of the method: never edit a vector."""

import json
from pathlib import Path

import pytest

from tests.support import doses
from tests.support.offline import OfflineTrial
from tests.support.trials import every_adaptive_method, every_method, made_up_value, subject
from trialdraw.design.observations import Observation
from trialdraw.methods.registry import installed

VECTORS = json.loads(Path(__file__).with_name("golden_vectors.json").read_text())


def vector(name):
    document = (every_method() | every_adaptive_method())[name]
    trial, steps = OfflineTrial(**document), []
    for number in range(1, 61):
        site, factors = subject(number)["site"], subject(number)["factors"]
        steps.append(trial.enrol(site, **factors))
        if trial.allocator.method.outcome_types:
            (offer, choice), who = steps[-1], trial.allocator.design.subject(site, factors)
            known = Observation(value=made_up_value(number, document["outcomes"][0]))
            trial.allocator.observe(trial.entries, who, choice, offer.notes, known)
    return {
        "arms": "".join(choice.arm for _, choice in steps),
        "slots": "".join(str(choice.slot) for _, choice in steps),
        "first_arms_weight": [sum(offer.weights["A"]) for offer, _ in steps[::6]],
    }


def test_every_version_of_every_method_has_a_vector():
    # A list draws nothing: its rows are its vector. Those of dose finding are in tests/doses/test_live.py.
    elsewhere = {f"{name} 1" for name in ("list", *doses.METHODS)}
    assert set(VECTORS) == {f"{name} {version}" for name in installed() for version in installed()[name]} - elsewhere


@pytest.mark.parametrize("key", VECTORS)
def test_a_method_gives_what_it_always_gave(key):
    weights = pytest.approx(VECTORS[key]["first_arms_weight"], abs=100)
    assert vector(key.split()[0]) == VECTORS[key] | {"first_arms_weight": weights}
