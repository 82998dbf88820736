"""Two trials that differ only in their arms must look the same to every blinded role."""

import json
from collections import defaultdict

import pytest

from tests.support.servers import ROOT, ok
from tests.support.trials import (
    BLINDED_ROLES,
    BLOCKS,
    LIST,
    MINIMIZATION,
    OPAQUE,
    RELAPSE,
    Trial,
    arms,
    design,
    subject,
)
from trialdraw.proof.chain import digest

PATHS = json.loads((ROOT / "openapi/openapi.json").read_text())["paths"]
READS = [
    path.partition("{trial_id}")[2].format_map(defaultdict(lambda: 1, subject_id="S2"))
    for path in PATHS
    if "{trial_id}" in path and "get" in PATHS[path]
]


def run_trial(server, method, seed, rows):
    """Returns the arms, and everything that blinded roles were shown."""
    uneven = [arms(2)[0], {"code": "Longer"}]
    wanted = design(arms=uneven, method=method, target_size=12, outcomes=[RELAPSE])
    trial = Trial(server, mode="test", seed=seed * 64, design=wanted)
    if method == LIST:
        ok(trial.upload("arm\n" + rows * 4), 201)
    callers = [getattr(trial, role) for role in BLINDED_ROLES]
    seen = [trial.manager.post("/activate")]
    for number in [*range(14), 3]:
        seen += [caller.post("/subjects", subject(number)) for caller in (trial.site, trial.edc)]
        seen.append(trial.edc.post("/subjects", subject(number, factors={"sex": "F", "age": 1})))
        seen.append(trial.record(number - 2, value=number % 2))
    seen += [trial.record(4, value=1), trial.record(4, value=1, reason="Made up"), trial.take_back(5)]
    allocated = trial.arms()
    seen.append(trial.manager.post("/close"))
    for caller in callers:
        for path in READS:
            for query in "", "?format=csv", "?limit=3":
                seen.append(caller.get(path + query))
    return allocated, [shape(response) for response in seen]


def shape(response):
    headers = [header for header in response.headers.items() if header[0] != "date"]
    return OPAQUE.sub(lambda opaque: "*" * len(opaque[0]), f"{response.status_code} {headers} {response.text}")


@pytest.mark.parametrize(
    "method",
    [{"name": "complete"}, {"name": "thompson", "burn_in": 3}, BLOCKS | {"block_sizes": [3, 6]}, MINIMIZATION, LIST],
    ids=lambda m: m["name"],
)
def test_twin_trials_look_alike(server, method):
    allocated, seen = run_trial(server, method, "1", "A\nA\nLonger\n")
    twin_allocated, twin_seen = run_trial(server, method, "2", "Longer\nA\nLonger\n")
    assert allocated != twin_allocated
    assert seen == twin_seen


def test_what_is_opaque_owes_nothing_to_the_seed_or_the_arm(server):
    twins = [Trial.start(server, mode="test", seed="1" * 64) for _ in range(2)]
    codes = [[answer["code"] for answer in trial.enrol(4)] for trial in twins]
    commitments = [{event["commitment"] for event in trial.events()} for trial in twins]
    assert twins[0].arms() == twins[1].arms()
    assert codes[0] != codes[1]
    assert not commitments[0] & commitments[1]


def test_a_monitor_can_work_out_every_hash_from_the_blinded_trail(trial):
    trial.enrol(2)
    previous = "0" * 64
    for event in trial.monitor.items("/blinded/audit"):
        assert event["previous"] == previous
        previous = event.pop("hash")
        assert digest(event) == previous
    assert trial.monitor.read("/blinded/audit/verification")["head"] == previous
