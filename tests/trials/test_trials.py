import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import BLOCKS, SEED, Trial, arms, design, registration, subject, verified


def test_a_trial_recruits_only_while_it_is_active(server):
    trial = Trial(server)
    assert (trial.registered["status"], trial.registered["seed_commitment"]) == ("draft", None)
    problem(trial.edc.post("/subjects", subject(0)), 409)
    moves = [("activate", "active", 201), ("pause", "paused", 409), ("resume", "active", 201), ("close", "closed", 409)]
    for number, (move, status, answer) in enumerate(moves):
        assert ok(trial.manager.post(f"/{move}"))["status"] == status
        problem(trial.manager.post(f"/{move}"), 409)
        ok(trial.edc.post("/subjects", subject(number)), answer)
    for move in "activate", "pause", "resume":
        problem(trial.manager.post(f"/{move}"), 409)
    assert trial.verification() == verified(2)


def test_a_pause_is_recorded_with_who_and_why(trial):
    ok(trial.manager.post("/pause", {"reason": "Supply"}))
    event = trial.events()[-1]
    assert (event["actor_name"], event["details"]) == ("Test manager", {"status": "paused", "reason": "Supply"})


def test_a_trial_with_no_site_cannot_start(server):
    assert "no site" in problem(Trial(server, sites=[]).admin.post("/activate"), 409)["detail"]


def test_a_trials_id_is_taken_in_any_letter_case(server, trial):
    problem(server.caller().post("/trials", registration(id=trial.id.upper())), 409)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"seed": SEED.hex()}, "seed"),
        ({"mode": "test", "seed": "abc"}, "seed"),
        ({"id": "a/b"}, "id"),
        ({"blinding": "single"}, "blinding"),
        ({"sites": [{"code": "a"}, {"code": "A "}]}, "sites"),
        ({"sites": [{"code": "a", "timezone": "Mars/Base"}]}, "sites.0.timezone"),
        ({"design": design(method={"name": "magic"})}, "design.method.name"),
        ({"design": design(method={"name": "permuted_blocks"})}, "design.method.block_sizes"),
        ({"design": design(factors=[], method={"name": "minimization"})}, "design.method.weights"),
    ],
)
def test_a_bad_registration_is_named_and_leaves_no_trial(server, changes, field):
    body = registration(**changes)
    assert fault(server.caller().post("/trials", body))["field"] == field
    assert body["id"] not in [trial["id"] for trial in server.caller().items("/trials")]


def test_only_a_draft_can_be_edited(server):
    trial = Trial(server)
    edited = ok(trial.manager.patch("", {"title": "Renamed", "design": design(arms=arms(1, 1, 1))}))
    assert (edited["title"], len(edited["design"]["arms"])) == ("Renamed", 3)
    trial.activate().enrol(1)
    assert list(trial.allocations()[0]["probabilities"]) == ["A", "B", "C"]
    problem(trial.manager.patch("", {"title": "Again"}), 409)
    problem(trial.statistician.put("/unblinded/method", BLOCKS), 409)


def test_parameters_are_write_only_for_blinded_roles(server):
    trial = Trial(server, design=design(method=BLOCKS))
    secret = {"name": "permuted_blocks", "block_sizes": [31_416]}
    ok(trial.statistician.put("/unblinded/method", secret))
    hidden = {"name": "permuted_blocks"}
    seen = [
        trial.manager.patch("", {"design": design(method=hidden, target_size=9)}),
        trial.manager.patch("", {"design": design(method=hidden, arms=arms(4, 1))}),
        trial.manager.patch("", {"design": design(method=BLOCKS)}),
        trial.manager.post("/activate"),
        trial.manager.get(),
        trial.manager.get("/blinded/audit"),
    ]
    assert [response.status_code for response in seen] == [200, 422, 409, 200, 200, 200]
    assert not any("block_sizes" in response.text or "[31416" in response.text for response in seen)
    assert trial.statistician.read("/unblinded/method")["method"] == secret


def test_parameters_that_are_sent_replace_all_of_those_before(server):
    trial = Trial(server, design=design(method={"name": "minimization", "rule": "ranked", "q": 0.7}))
    certain = design(method={"name": "minimization", "p": 1, "allow_deterministic": True})
    assert "p of 1" in ok(trial.manager.patch("", {"design": certain}))["warnings"][0]
    assert "were kept" in ok(trial.manager.patch("", {"title": "Renamed"}))["warnings"][0]


def test_a_design_that_is_easy_to_guess_gets_a_warning(server):
    trial = Trial(server, blinding="open", design=design(method=BLOCKS, strata=["site"]))
    assert "guess" in trial.registered["warnings"][0]


def test_sites_are_added_and_closed_while_the_trial_runs(trial):
    ok(trial.manager.post("/sites", {"code": "uk/3"}), 201)
    problem(trial.manager.post("/sites", {"code": "UK/3"}), 409)
    answer = ok(trial.edc.post("/subjects", subject(1, site="uk/3")), 201)

    assert ok(trial.manager.patch("/sites/uk/3", {"open": False}))["open"] is False
    assert "closed" in problem(trial.edc.post("/subjects", subject(2, site="uk/3")), 409)["detail"]
    assert ok(trial.edc.post("/subjects", subject(1, site="uk/3"))) == answer
    problem(trial.manager.delete("/sites/uk/3"), 409)

    ok(trial.manager.patch("/sites/uk/3", {"open": True}))
    ok(trial.edc.post("/subjects", subject(2, site="uk/3")), 201)
    assert trial.verification() == verified(2)


def test_a_site_can_be_taken_out_of_a_draft(server):
    trial = Trial(server)
    ok(trial.manager.delete("/sites/02"), 204)
    trial.grant("site", ["01"])
    assert "Test site" in problem(trial.manager.delete("/sites/01"), 409)["detail"]
    assert [site["code"] for site in trial.manager.read()["sites"]] == ["01"]


def test_the_seed_is_not_in_the_database(server, owner):
    Trial.start(server, mode="test", seed=SEED.hex()).enrol(1)
    for [table] in owner.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall():
        assert not owner.execute(f"SELECT 1 FROM {table} t WHERE strpos(t::text, %s) > 0", [SEED.hex()]).fetchall()


def test_methods_are_listed_with_their_parameters_plugins_too(trial):
    methods = {method["name"]: method for method in trial.server.caller(trial.dmc.token).items("/methods")}
    assert {"complete", "permuted_blocks", "list", "minimization", "faulty"} <= set(methods)
    assert methods["minimization"]["parameters"]["properties"]["p"]["default"] == 0.8
    assert methods["faulty"]["summary"] == "Fails on request."
