import json

from tests.support.servers import ok, problem
from tests.support.trials import NAMED_ARMS, Trial, design, verified

REASON = {"reason": "Made-up emergency"}


def test_only_the_one_who_asks_is_told_the_arm(server):
    trial = Trial.start(server, design=design(arms=NAMED_ARMS))
    before = trial.enrol(2)[1]
    answer = ok(trial.investigator.post("/subjects/s2/unblinding", REASON), 201)
    assert answer["arm"] == trial.allocations()[1]["arm"]
    assert answer["arm_name"] == {"verum": "Madeupzumab", "sham": "Saline"}[answer["arm"]]

    assert trial.investigator.read("/subjects/S2") == before
    [event] = [event for event in trial.events() if event["kind"] == "subject.unblinded"]
    assert event["details"] == REASON | {"subject_id": "S2", "site": "01"}
    subjects = trial.manager.items("/blinded/subjects")
    assert [subject["unblinded"] for subject in subjects] == [False, True]
    assert answer["arm"] not in json.dumps([event, subjects])


def test_another_sites_subject_is_unknown(trial):
    trial.enrol(1)
    for route in "unblinding", "withdrawal":
        problem(trial.investigator.post(f"/subjects/S1/{route}", REASON), 404)


def test_it_works_whatever_has_happened_to_the_subject_or_the_trial(trial):
    trial.enrol(2)
    for step in "/pause", "/subjects/S2/errors", "/subjects/S2/withdrawal", "/close", "/lock":
        assert trial.manager.post(step, REASON).is_success
        ok(trial.investigator.post("/subjects/S2/unblinding", REASON), 201)
    assert trial.verification() == verified(2)
