"""What you simulate is what you run."""

import numpy as np
import pytest

from tests.support.servers import ok
from tests.support.trials import LIST, SEED, Trial, design, every_method, subject, verified
from trialdraw.methods.registry import build_method, installed
from trialdraw.simulation.conformance import chance_from_seeds
from trialdraw.simulation.engine import allocate
from trialdraw.simulation.inputs import read_design
from trialdraw.simulation.population import Sample

DESIGNS = every_method() | {"list": design(method=LIST)}
ROWS = "ABBABAAB" * 5


def simulated_arms(document, bodies):
    """The live trial's draws go to the middle one of three replicates."""
    parsed = read_design(document)
    sample = Sample.of(parsed, [parsed.subject(body["site"], body["factors"]) for body in bodies], in_order=True)

    def chance_at(step):
        chance = chance_from_seeds([bytes(32), SEED, b"1" * 32], step)
        chance.listed = lambda row: np.array(["AB".index(ROWS[place]) for place in row])
        return chance

    allocations = allocate(build_method(parsed), sample.draw(parsed, (len(bodies), 3), None), chance_at)
    return "".join("ABC"[arm] for arm in allocations.arms[:, 1])


@pytest.mark.parametrize("name", installed())
def test_the_service_replay_what_if_and_the_simulator_agree(server, name):
    trial = Trial(server, mode="test", seed=SEED.hex(), design=DESIGNS[name])
    if name == "list":
        ok(trial.upload("arm\n" + "\n".join(ROWS)), 201)
    trial.activate().enrol(40)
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
        newcomer = {key: allocations[count][key] for key in ("site", "factors")}
        question = {"design": DESIGNS[name], "history": history[:count], "next": newcomer}
        answer = ok(server.caller().post("/methods/probabilities", question))
        assert answer["probabilities"] == pytest.approx(allocations[count]["probabilities"], abs=1e-9)
