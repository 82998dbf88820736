import csv
import io

import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import BLOCKS, LIST, SEX, Trial, design, subject, verified

REASON = {"reason": "Made up"}
BY_SEX = design(factors=[SEX], method={"name": "minimization"})


def enrol(trial, number, sex):
    """Returns the allocation."""
    ok(trial.edc.post("/subjects", subject(number, factors={"sex": sex})), 201)
    return trial.allocations()[-1]


def correct(trial, subject_id, **factors):
    return trial.manager.post(f"/subjects/{subject_id}/corrections", REASON | {"factors": factors})


def test_minimization_uses_corrected_factors_from_then_on(server):
    trial = Trial.start(server, design=BY_SEX)
    first = enrol(trial, 1, "F")
    ok(correct(trial, "s1", sex="m"), 201)
    assert enrol(trial, 2, "F")["probabilities"] == {"A": 0.5, "B": 0.5}
    assert enrol(trial, 3, "M")["probabilities"][first["arm"]] == pytest.approx(0.2)
    assert trial.allocations()[0] == first | {"corrected_factors": {"sex": "M"}}
    assert trial.verification() == verified(3)


def test_exports_carry_both_the_values_used_and_the_corrected_ones(trial):
    [answer] = trial.enrol(1)
    ok(correct(trial, "S1", age=70), 201)
    ok(correct(trial, "S1", sex="M"), 201)
    for caller, path in (trial.monitor, "/blinded/subjects"), (trial.statistician, "/unblinded/subjects"):
        [row] = csv.DictReader(io.StringIO(caller.get(path, params={"format": "csv"}).text))
        assert [row[name] for name in ("sex", "age", "corrected:sex", "corrected:age")] == ["F", "37", "M", "70"]
    assert trial.monitor.read("/blinded/summary")["levels"]["age"][">=65"] == 1
    assert sum(trial.dmc.read("/unblinded/balance")["levels"]["sex"]["M"].values()) == 1
    assert ok(trial.edc.post("/subjects", subject(1))) == answer


def test_a_subject_in_error_stays_marked_and_leaves_the_minimization_totals(server):
    trial = Trial.start(server, design=BY_SEX)
    first = enrol(trial, 1, "F")
    ok(trial.manager.post("/subjects/S1/errors", REASON), 201)
    ok(correct(trial, "S1", sex="M"), 201)
    assert [enrol(trial, n, sex)["probabilities"]["A"] for n, sex in ((2, "F"), (3, "M"))] == [0.5, 0.5]
    assert trial.allocations()[0] == first | {"in_error": True, "corrected_factors": {"sex": "M"}}
    assert trial.monitor.items("/blinded/subjects")[0]["in_error"]
    assert trial.verification() == verified(3)


@pytest.mark.parametrize("method", [BLOCKS, LIST], ids=lambda method: method["name"])
def test_no_mistake_frees_a_place_in_a_block_or_a_list(server, method):
    twins = [Trial(server, mode="test", seed="7" * 64, design=design(method=method, strata=["sex"])) for _ in "12"]
    for trial in twins:
        if method == LIST:
            ok(trial.upload("sex,arm\n" + "F,A\nF,B\nF,B\nM,B\nM,A\nM,A\n" * 2), 201)
        trial.activate().enrol(3)
    ok(twins[0].manager.post("/subjects/S1/errors", REASON), 201)
    ok(correct(twins[0], "S2", sex="F"), 201)
    for trial in twins:
        trial.enrol(7, first=4)
    mistaken, faultless = ([(row["arm"], row["probabilities"]) for row in trial.allocations()] for trial in twins)
    assert mistaken == faultless
    assert twins[0].verification() == verified(10)


def test_a_withdrawn_subject_is_marked_and_still_counts(server):
    trial = Trial.start(server, design=BY_SEX)
    first = enrol(trial, 2, "F")
    ok(trial.site.post("/subjects/S2/withdrawal", REASON), 201)
    assert enrol(trial, 3, "F")["probabilities"][first["arm"]] == pytest.approx(0.2)
    assert [row["withdrawn"] for row in trial.monitor.items("/blinded/subjects")] == [True, False]


@pytest.mark.parametrize("route", ["errors", "withdrawal", "corrections"])
def test_each_is_recorded_once_needs_a_reason_and_ends_at_the_lock(trial, route):
    for subject_id in "01/003", "later":
        ok(trial.edc.post("/subjects", subject(1, subject_id=subject_id)), 201)
    body = REASON | ({"factors": {"age": 1}} if route == "corrections" else {})
    assert fault(trial.manager.post(f"/subjects/01/003/{route}", body | {"reason": " "}))["field"] == "reason"
    problem(trial.manager.post(f"/subjects/nobody/{route}", body), 404)
    ok(trial.admin.post("/close"))
    receipt = ok(trial.manager.post(f"/subjects/01%2F003/{route}", body), 201)["receipt"]
    assert "already" in problem(trial.manager.post(f"/subjects/01/003/{route}", body), 409)["detail"]
    assert trial.events()[-1]["hash"] == receipt
    ok(trial.admin.post("/lock"))
    assert "locked" in problem(trial.manager.post(f"/subjects/later/{route}", body), 409)["detail"]
    assert trial.verification() == verified(2)


def test_a_correction_is_checked_as_an_enrolment_is(trial):
    trial.enrol(1)
    assert fault(correct(trial, "S1", sex="X"))["allowed"] == ["F", "M"]
    assert fault(correct(trial, "S1", height=2))["field"] == "factors.height"
    assert "in error" in fault(correct(trial, "S1", site="01"))["message"]
    problem(correct(trial, "S1"), 409)
