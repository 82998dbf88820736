from tests.support.servers import fault, ok, problem, wait_for
from tests.support.trials import BLOCKS, LIST, Trial, design

STICK = {"name": "big_stick"}


def add(caller, method, **more):
    return caller.post("/candidates", {"method": method, "subjects": 4} | more)


def stored_method(trial):
    return trial.statistician.read("/unblinded/method")["method"]


def test_a_candidate_is_simulated_with_its_own_parameters_and_never_the_trials(server):
    trial = Trial(server, design=design(method=STICK | {"limit": 1}))
    added = ok(add(trial.manager, STICK), 202)
    assert added["method"] == STICK | {"limit": 3}
    assert ok(add(trial.manager, STICK | {"limit": 3}), 202)["id"] == added["id"]
    result = wait_for(lambda: trial.manager.items("/candidates")[0]["result"])
    # Of four subjects, only the last can be forced: after three alike, which is one time in four.
    assert abs(result["forced"]["mean"] - 1 / 16) < 4 * result["forced"]["se"]
    assert trial.manager.get("/candidates", params={"format": "csv"}).raise_for_status().text.count(added["id"]) == 1

    ok(trial.manager.post(f"/candidates/{added['id']}/choice"), 204)
    assert trial.events()[-1]["kind"] == "trial.edited"
    assert stored_method(trial) == added["method"]
    assert trial.manager.items("/candidates") == []
    problem(server.caller(trial.manager.token).get(f"/simulations/{added['id']}"), 404)


def test_the_statisticians_candidates_and_choice_are_out_of_a_managers_reach(server):
    trial = Trial(server)
    theirs = ok(add(trial.statistician, BLOCKS, strata=["SEX"]), 202)["id"]
    assert trial.manager.items("/candidates") == trial.admin.items("/candidates") == []
    problem(trial.manager.post(f"/candidates/{theirs}/choice"), 404)
    problem(trial.manager.delete(f"/candidates/{theirs}"), 404)
    ok(trial.statistician.post(f"/candidates/{theirs}/choice"), 204)
    mine = ok(add(trial.manager, STICK), 202)["id"]
    problem(trial.manager.post(f"/candidates/{mine}/choice"), 409)
    assert (stored_method(trial), trial.admin.read()["design"]["strata"]) == (BLOCKS, ["sex"])


def test_a_candidate_cannot_be_chosen_once_the_trial_has_changed_or_started(server):
    trial = Trial(server)
    first = ok(add(trial.admin, STICK), 202)["id"]
    ok(trial.admin.post("/sites", {"code": "03"}), 201)
    assert "has changed" in problem(trial.admin.post(f"/candidates/{first}/choice"), 409)["detail"]
    second = ok(add(trial.activate().admin, STICK), 202)["id"]
    assert [candidate["fits"] for candidate in trial.admin.items("/candidates")] == [False, True]
    assert "a draft" in problem(trial.admin.post(f"/candidates/{second}/choice"), 409)["detail"]


def test_a_candidate_that_cannot_be_simulated_is_refused_with_the_cause(trial):
    assert "Only a trial has a list" in fault(add(trial.admin, LIST))["message"]
    assert fault(add(trial.admin, STICK, strata=["height"]))["field"] == "strata.0"
    assert fault(add(trial.admin, STICK, subjects=10**9))["field"] == "subjects"
