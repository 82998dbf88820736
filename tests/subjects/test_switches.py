import json

from tests.support.servers import fault, ok, problem
from tests.support.trials import DEATH, NAMED_ARMS, OPAQUE, SEED, Trial, arms, design, verified

REASON = {"reason": "Progressed"}


def test_a_switch_is_recorded_alike_whatever_the_arm(server):
    seen = []
    for seed in SEED.hex(), "f" * 64:
        trial = Trial.start(server, mode="test", seed=seed, design=design(arms=NAMED_ARMS, outcomes=[DEATH]))
        trial.enrol(4)
        answers = [
            ok(trial.edc.post(f"/subjects/S{n}/switch", REASON | {"time": n, "to": "VERUM"}), 201) for n in (1, 2, 3)
        ]
        ok(trial.edc.post("/subjects/S2/switch", REASON | {"time": 2.5}), 201)
        ok(trial.edc.post("/subjects/S3/switch-retraction", REASON), 201)
        assert "no switch recorded" in problem(trial.edc.post("/subjects/S3/switch-retraction", REASON), 409)["detail"]
        subjects = trial.monitor.items("/blinded/subjects")
        assert [subject.get("switched_at") for subject in subjects] == [1, 2.5, None, None]
        events = [event["details"] for event in trial.events() if "switch" in event["kind"]]
        seen.append((trial.arms(), OPAQUE.sub("", json.dumps([answers, subjects, events]))))
        assert trial.verification() == verified(4)
    assert seen[0][0] != seen[1][0]
    assert seen[0][1] == seen[1][1]
    assert "verum" not in seen[0][1]


def test_a_switch_that_cannot_be_is_refused(server):
    trial = Trial.start(server, design=design(arms=arms(1, 1, 1), outcomes=[DEATH]))
    trial.enrol(1)
    for body, field in ({"time": 1}, "to"), ({"time": 1, "to": "Z"}, "to"), ({"time": -1, "to": "A"}, "time"):
        assert fault(trial.edc.post("/subjects/S1/switch", REASON | body))["field"] == field
    problem(trial.site.post("/subjects/S1/switch", REASON | {"time": 1, "to": "A"}), 404)
    ok(trial.admin.post("/lock"))
    problem(trial.edc.post("/subjects/S1/switch", REASON | {"time": 1, "to": "A"}), 409)
