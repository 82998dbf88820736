import json

from tests.blinded.test_twins import READS, shape
from tests.support.looks import LOOKS, MonitoredTrial
from tests.support.servers import ROOT, TRIALDRAW, fault, ok, problem, run
from tests.support.trials import BLINDED_ROLES, BLOCKS, arms, subject, tamper, verified

COMBINED = {"information": [0.5, 1], "combination": "inverse_normal"}
SEAMLESS = {"arms": arms(1, 1, 1, 1), "method": BLOCKS | {"block_sizes": [4]}, "target_size": 48}


def open_arms(caller):
    return "".join(arm["code"] for arm in caller.read()["design"]["arms"] if arm["open"])


def test_crossing_a_boundary_stops_nothing_until_a_recommendation_is_accepted(server):
    trial = MonitoredTrial(server)
    trial.grow(20, B=4)
    report = trial.look()
    assert (report["comparisons"][0]["decision"], report["proposal"]["stop"]) == ("efficacy", True)
    ok(trial.recommend(1, "continue"), 201)
    ok(trial.recommend(1, "stop", reason="It works"), 201)
    trial.grow(1)
    assert "later" in problem(trial.accept(1, 1), 409)["detail"]
    accepted = ok(trial.accept(1, 2), 201)
    assert ok(trial.accept(1, 2)) == accepted
    assert [one["state"] for one in trial.dmc.read(f"{LOOKS}/1")["recommendations"]] == ["superseded", "accepted"]
    assert "closed" in problem(trial.edc.post("/subjects", subject(30)), 409)["detail"]
    assert "It works" not in json.dumps(trial.events())
    trial.look(final=True)
    assert "Look 2" in problem(trial.recommend(1, "continue"), 409)["detail"]
    assert trial.verification() == verified(21)


def test_what_could_not_be_applied_is_refused_when_it_is_recommended(server):
    trial = MonitoredTrial(server, **SEAMLESS)
    trial.grow(8)
    trial.look()
    assert "combination test" in problem(trial.recommend(1, "adapt", target_size=99), 409)["detail"]
    assert "control" in problem(trial.recommend(1, "adapt", close_arms=["A"]), 409)["detail"]
    assert fault(trial.recommend(1, "adapt", close_arms=["Z"]))["allowed"] == list("ABCD")
    assert "two arms" in fault(trial.recommend(1, "adapt", close_arms=list("BCD")))["message"]
    assert fault(trial.recommend(1, "adapt"))["field"] == "action"
    assert fault(trial.recommend(1, "stop", target_size=99))["field"] == "target_size"
    problem(trial.recommend(2, "stop"), 404)

    ok(trial.recommend(1, "adapt", close_arms=["d"]), 201)
    assert "must be replaced" in fault(trial.accept(1))["message"]
    ok(trial.accept(1, method=BLOCKS | {"block_sizes": [3]}), 201)
    [amended] = [event["details"] for event in trial.events() if event["kind"] == "trial.amended"]
    assert (amended["drops_arms"], amended["parameters_sent"]) == (True, False)
    trial.grow(3)
    assert sorted(trial.arms()[8:]) == list("ABC")


def test_a_seamless_trial_drops_arms_grows_and_confirms_the_one_that_is_left(server, tmp_path):
    plan = COMBINED | {"select": {"best": 1}, "intersection_test": "simes"}
    trial = MonitoredTrial(server, **SEAMLESS, analysis=plan)
    trial.grow(24, C=1.2)
    assert trial.look()["proposal"]["close_arms"] == ["B", "D"]
    ok(trial.recommend(1, "adapt", close_arms=["B", "D"], target_size=52), 201)
    ok(trial.accept(1), 201)
    trial.grow(28, C=1.2)
    assert trial.allocations()[24]["probabilities"] == {"A": 0.5, "B": 0, "C": 0.5, "D": 0}
    assert set(trial.arms()[24:]) == {"A", "C"}
    assert (open_arms(trial.pharmacist), open_arms(trial.site)) == ("AC", "ABCD")

    final = trial.look(final=True)
    assert [one["decision"] for one in final["comparisons"]] == ["futility", "efficacy", "futility"]
    assert len(final["intersections"]) == 4
    assert trial.verification() == verified(52)
    for step in "/lock", "/release":
        ok(trial.manager.post(step))
    assert open_arms(trial.site) == "AC"
    (tmp_path / "export").write_bytes(trial.monitor.get("/release/export").content)
    assert run(TRIALDRAW, "verify", tmp_path / "export", cwd=ROOT).returncode == 0


def test_after_enrichment_a_subject_outside_the_subgroup_is_refused(server):
    trial = MonitoredTrial(server, analysis=COMBINED | {"subgroup": {"sex": ["F"]}})
    trial.grow(20)
    assert [one["population"] for one in trial.look()["comparisons"]] == ["all", "subgroup"]
    assert "subgroup" in problem(trial.recommend(1, "adapt", population={"sex": ["M"]}), 409)["detail"]
    ok(trial.recommend(1, "adapt", population={"SEX": ["f"]}), 201)
    ok(trial.accept(1), 201)
    assert "not eligible" in problem(trial.edc.post("/subjects", subject(22)), 409)["detail"]
    ok(trial.edc.post("/subjects", subject(2)))
    ok(trial.edc.post("/subjects", subject(24)), 201)
    assert trial.verification() == verified(21)


def test_a_hidden_closing_survives_a_managers_amendment_and_is_verified(server, owner):
    trial = MonitoredTrial(server, arms=arms(1, 1, 1), method={"name": "complete"})
    trial.look()
    closed = [*arms(1, 1), {"code": "C", "open": False}]
    wanted = trial.statistician.read()["design"] | {"arms": closed}
    ok(trial.statistician.post("/amendments", {"design": wanted, "reason": "Made up"}), 201)
    ok(trial.amend(planned_months=3), 201)
    trial.grow(1)
    assert trial.allocations()[0]["probabilities"]["C"] == 0
    telling = wanted | {"arms": [*arms(1, 2), closed[2]]}
    assert "still open" in fault(trial.statistician.post("/amendments", {"design": telling, "reason": "?"}))["message"]
    for change in {"arms": closed}, {"method": BLOCKS}, {"analysis": {"effect": 1}}:
        assert "statistician" in problem(trial.amend(**change), 409)["detail"]
    assert trial.verification() == verified(1)
    tamper(owner, trial, ["UPDATE designs SET dropped = '[\"B\"]' WHERE trial_id = %(trial)s AND version = 3"])
    assert trial.verification()["problems"] == ["The trial's dropped is not as it was activated or amended."]


def watched(server, seed, dropped):
    """The outcomes go by the subject, so they are the same in each twin, and the results by arm are not."""
    trial = MonitoredTrial(server, seed, **SEAMLESS | {"method": {"name": "complete"}}, analysis=COMBINED)
    callers = [getattr(trial, role) for role in BLINDED_ROLES]
    trial.grow(16, lambda row: {"name": "score", "value": row["sequence"] ** 2 % 11})
    found = [one["z"] for one in trial.look()["comparisons"]]
    ok(trial.recommend(1, "adapt", close_arms=dropped, reason=f"Drop {dropped}"), 201)
    ok(trial.accept(1), 201)
    trial.grow(4, lambda row: {"name": "score", "value": 1})
    trial.look(safety_only=True)
    shown = trial.manager.read()["design"]
    tries = [{"arms": [arm | {"open": arm["code"] != code} for arm in shown["arms"]]} for code in "BCD"]
    tries += [{"method": BLOCKS}, {"planned_months": 3}, {"analysis": shown["analysis"] | {"control": "B"}}]
    seen = [trial.manager.post("/amendments?dry_run=true", {"design": shown | one, "reason": "?"}) for one in tries]
    seen += [caller.get(path) for caller in callers for path in READS]
    return found, [shape(response) for response in seen]


def test_twins_look_alike_whatever_a_look_finds_and_whichever_arms_are_dropped(server):
    (found, seen), (twin_found, twin_seen) = watched(server, "1", ["B"]), watched(server, "2", ["C", "D"])
    assert found != twin_found
    for answer, twin_answer in zip(seen, twin_seen, strict=True):
        assert answer == twin_answer
