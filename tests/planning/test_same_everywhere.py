"""What you simulate is what you run."""

import numpy as np
import pytest

from tests.support import doses
from tests.support.servers import ok
from tests.support.trials import (
    LIST,
    SEED,
    Trial,
    design,
    every_adaptive_method,
    every_method,
    made_up_value,
    subject,
    verified,
)
from trialdraw.methods.registry import build_method, installed
from trialdraw.simulation.cohort import Outcomes, fixed
from trialdraw.simulation.conformance import chance_from_seeds
from trialdraw.simulation.engine import Run
from trialdraw.simulation.inputs import read_design
from trialdraw.simulation.population import Sample

DESIGNS = every_method() | every_adaptive_method() | {"list": design(method=LIST)}
ROWS = "ABBABAAB" * 5
KNOWN_AFTER = {number: number + number * 3 % 7 for number in range(1, 41)}
"""Outcomes come late, and out of order."""


def simulated_arms(document, bodies):
    """The live trial's draws go to the middle one of three replicates."""
    parsed = read_design(document)
    sample = Sample.of(parsed, [parsed.subject(body["site"], body["factors"]) for body in bodies], in_order=True)

    def chance_at(step):
        chance = chance_from_seeds([bytes(32), SEED, b"1" * 32], step)
        chance.listed = lambda row: np.array(["AB".index(ROWS[place]) for place in row])
        return chance

    respond = None
    if parsed.outcomes:
        rows = [(made_up_value(n, document["outcomes"][0]), True, False, due) for n, due in KNOWN_AFTER.items()]
        respond = fixed(Outcomes(*(np.array(column)[:, None] for column in zip(*rows, strict=True))))
    run = Run(build_method(parsed), sample.draw(parsed, (len(bodies), 3), None), chance_at, respond).advance()
    return "".join("ABC"[arm] for arm in run.arms[:, 1])


def enrol_and_report(trial, outcomes):
    """Every third outcome is entered wrongly, and then corrected."""
    for enrolled in KNOWN_AFTER:
        trial.enrol(1, first=enrolled)
        for outcome in outcomes:
            for number in (number for number, due in KNOWN_AFTER.items() if due == enrolled):
                value = made_up_value(number, outcome)
                if number % 3 == 0:
                    ok(trial.record(number, outcome["name"], value=1 - value), 201)
                assert trial.record(number, outcome["name"], value=value, reason="Made up").is_success


@pytest.mark.parametrize("name", [name for name in installed() if name not in doses.METHODS])
def test_the_service_replay_what_if_and_the_simulator_agree(server, name):
    trial = Trial(server, mode="test", seed=SEED.hex(), design=DESIGNS[name])
    if name == "list":
        ok(trial.upload("arm\n" + "\n".join(ROWS)), 201)
    outcomes = DESIGNS[name].get("outcomes", [])
    enrol_and_report(trial.activate(), outcomes)
    assert trial.arms() == simulated_arms(DESIGNS[name], [subject(number) for number in range(1, 41)])
    assert trial.verification() == verified(40)
    if name == "list":
        return

    allocations = trial.allocations()
    history = [
        {key: item[key] for key in ("site", "factors", "arm", "slot")}
        | {key: int(size) for key, size in item["notes"].items()}
        for item in allocations
    ]
    for count in 0, 7, 22, 39:
        for number, due in KNOWN_AFTER.items():
            if outcomes and due <= count:
                history[number - 1]["outcome"] = {"value": made_up_value(number, outcomes[0])}
        newcomer = {key: allocations[count][key] for key in ("site", "factors")}
        question = {"design": DESIGNS[name], "history": history[:count], "next": newcomer}
        answer = ok(server.caller().post("/methods/probabilities", question))
        assert answer["probabilities"] == pytest.approx(allocations[count]["probabilities"], abs=1e-9)
