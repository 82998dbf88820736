import hashlib
import hmac
import re
from collections import defaultdict
from urllib.parse import quote

import pytest

from tests.support.plugin.faulty import FAULTS
from tests.support.servers import fault, ok, problem
from tests.support.trials import BLOCKS, SEED, Trial, arms, design, subject, verified


def test_a_subject_is_answered_with_a_code_and_a_receipt_and_no_arm(trial):
    answer = ok(trial.edc.post("/subjects", subject(1)), 201)
    assert set(answer) == {"subject_id", "site", "code", "factors", "randomized_at", "receipt", "mode"}
    assert re.fullmatch(r"[A-Z]{3}-\d{4}", answer["code"])
    assert answer["randomized_at"].endswith("Z")
    assert answer["receipt"] == trial.events()[-1]["hash"]
    assert trial.edc.read("/subjects/S1") == answer


def test_an_open_trial_names_the_subjects_own_arm(server):
    trial = Trial.start(server, blinding="open")
    answers = trial.enrol(6)
    assert "".join(answer["arm"] for answer in answers) == trial.arms()
    assert trial.edc.read("/subjects/S6") == answers[-1]


def test_each_arm_follows_from_the_seed_by_the_published_rule(server):
    complete = design(arms=arms(2, 1, 1), method={"name": "complete"})
    trial = Trial.start(server, mode="test", seed=SEED.hex(), design=complete)
    trial.enrol(30)
    draws = [int.from_bytes(hmac.digest(SEED, b"arm:%d" % number, "sha256")[:8]) for number in range(1, 31)]
    assert trial.arms() == "".join("AABC"[u * 4 >> 64] for u in draws)
    assert trial.admin.read()["seed_commitment"] == hashlib.sha256(SEED).hexdigest()


def test_the_same_subject_again_gets_the_first_answer(trial):
    first = ok(
        trial.edc.post("/subjects", {"subject_id": "ab-01", "site": "01", "factors": {"sex": "F", "age": 60}}), 201
    )
    again = {"subject_id": " AB-01 ", "site": "01 ", "factors": {"Age": "60.0", "sex": "f"}}
    assert ok(trial.site.post("/subjects", again)) == first
    assert trial.verification() == verified(1)


@pytest.mark.parametrize(
    ("changes", "difference"), [({"site": "01"}, "another site"), ({"factors": {"sex": "F", "age": 38}}, "for age")]
)
def test_the_same_id_with_other_data_is_a_conflict(trial, changes, difference):
    trial.enrol(1)
    assert difference in problem(trial.edc.post("/subjects", subject(1, **changes)), 409)["detail"]
    assert trial.verification() == verified(1)


@pytest.mark.parametrize("subject_id", ["01/003", "007", "a b?c#d%2F", "Zoë", "/x/", "'; DROP TABLE subjects; --"])
def test_any_id_works_in_every_route(trial, subject_id):
    answer = ok(trial.edc.post("/subjects", subject(1, subject_id=subject_id)), 201)
    assert answer["subject_id"] == subject_id
    assert trial.edc.read(f"/subjects/{quote(subject_id, safe='')}") == answer
    assert trial.edc.read(f"/subjects/{quote(subject_id.upper())}") == answer
    assert trial.monitor.items("/blinded/subjects")[0]["subject_id"] == subject_id
    assert trial.allocations()[0]["subject_id"] == subject_id


def test_zero_and_na_are_ordinary_levels(server):
    trial = Trial.start(server, design=design(factors=[{"name": "stage", "levels": [0, "NA"]}]))
    for number, level in enumerate([0, "0", "NA"]):
        ok(trial.edc.post("/subjects", subject(number, factors={"stage": level})), 201)
    assert trial.monitor.read("/blinded/summary")["levels"] == {"stage": {"0": 2, "NA": 1}}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"factors": {"sex": "X", "age": 60}}, {"field": "factors.sex", "value": "X", "allowed": ["F", "M"]}),
        ({"factors": {"age": 60}}, {"field": "factors.sex", "allowed": ["F", "M"]}),
        ({"factors": {"sex": None, "age": 60}}, {"field": "factors.sex", "allowed": ["F", "M"]}),
        ({"factors": {"sex": "F", "age": 60, "bmi": 1}}, {"field": "factors.bmi", "allowed": ["sex", "age"]}),
        ({"factors": {"sex": "F", "age": "old"}}, {"field": "factors.age", "value": "old"}),
        ({"site": "1"}, {"field": "site", "value": "1", "allowed": ["01", "02"]}),
        ({"subject_id": 2.1}, {"field": "subject_id", "value": 2.1}),
        ({"subject_id": " "}, {"field": "subject_id"}),
        ({"subject_id": "a\0b"}, {"field": "subject_id"}),
        ({"subject_id": "a/../b"}, {"field": "subject_id"}),
        ({"subject_id": "x" * 101}, {"field": "subject_id"}),
        ({"arm": "A"}, {"field": "arm", "allowed": ["subject_id", "site", "factors", "eligibility"]}),
    ],
)
def test_bad_input_is_named_and_uses_nothing_up(trial, changes, expected):
    edc, events = trial.edc, trial.events()
    assert expected.items() <= fault(edc.post("/subjects", subject(1, **changes))).items()
    assert trial.events() == events
    trial.enrol(1)
    assert [allocation["sequence"] for allocation in trial.allocations()] == [1]


def test_a_site_neither_enrols_nor_finds_subjects_elsewhere(trial):
    problem(trial.site.post("/subjects", subject(1)), 403)
    unknown = problem(trial.site.get("/subjects/S1"), 404)
    trial.enrol(1)
    assert problem(trial.site.get("/subjects/S1"), 404) == unknown
    problem(trial.site.post("/subjects", subject(1)), 403)


def test_enrolment_stops_at_the_target_size_but_a_retry_is_still_answered(server):
    trial = Trial.start(server, design=design(target_size=2))
    answers = trial.enrol(2)
    assert "full" in problem(trial.edc.post("/subjects", subject(3)), 409)["detail"]
    ok(trial.admin.post("/close"))
    assert ok(trial.edc.post("/subjects", subject(2))) == answers[1]


def test_each_stratum_is_balanced_at_the_end_of_each_of_its_blocks(server):
    trial = Trial.start(server, mode="test", seed=SEED.hex(), design=design(method=BLOCKS, strata=["site", "sex"]))
    trial.enrol(96)
    strata = defaultdict(list)
    for allocation in trial.allocations():
        strata[allocation["site"], allocation["factors"]["sex"]].append(allocation)
    sizes = []
    for rest in strata.values():
        while rest and len(rest) >= (size := int(rest[0]["notes"]["block_size"])):
            assert sorted(allocation["arm"] for allocation in rest[:size]) == sorted("AB" * (size // 2))
            del rest[:size]
            sizes.append(size)
    assert (len(strata), set(sizes)) == (4, {4, 6})
    assert len(sizes) >= 16
    assert trial.verification() == verified(96)


@pytest.mark.parametrize("kind", FAULTS[1:])
def test_a_plugin_that_fails_allocates_nobody_and_leaks_nothing(server, kind):
    named = [{"code": "A", "name": "Secretamol"}, {"code": "B"}]
    faulty = design(arms=named, factors=[{"name": "fault", "levels": FAULTS}], method={"name": "faulty"})
    trial = Trial.start(server, design=faulty)
    detail = problem(trial.edc.post("/subjects", subject(1, factors={"fault": kind})), 500)["detail"]
    assert "Nobody was randomized" in detail
    assert "MethodFailed" in server.output
    assert "Secretamol" not in detail + server.output
    ok(trial.edc.post("/subjects", subject(1, factors={"fault": "none"})), 201)
    assert trial.verification() == verified(1)


def test_a_commit_that_fails_is_not_answered_as_done_and_its_retry_meets_the_same_draw(server, owner):
    trial, twin = (Trial.start(server, mode="test", seed=SEED.hex()) for _ in range(2))
    owner.execute(f"""
        CREATE CONSTRAINT TRIGGER fails_at_commit AFTER INSERT ON allocations INITIALLY DEFERRED
        FOR EACH ROW WHEN (NEW.trial_id = '{trial.id}') EXECUTE FUNCTION refuse_change()
    """)
    try:
        problem(trial.edc.post("/subjects", subject(1)), 500)
    finally:
        owner.execute("DROP TRIGGER fails_at_commit ON allocations")
    trial.enrol(12)
    twin.enrol(12)
    assert trial.arms() == twin.arms()
