from tests.support.servers import fault, ok, problem
from tests.support.trials import BLOCKS, LIST, SEED, Trial, design, verified


def copy_of(trial, caller, **wanted):
    made = ok(caller.post("/copies", wanted), 201)
    return Trial.existing(trial.server, made["id"]), made["token"]


def test_a_copy_is_a_test_draft_with_a_new_seed_and_no_list_or_subjects(server):
    trial = Trial(server, mode="test", seed=SEED.hex(), design=design(method=LIST, target_size=9))
    ok(trial.upload("arm\nA\nB\n"), 201)
    trial.activate().enrol(1)
    copy, token = copy_of(trial, trial.manager)
    original, copied = trial.admin.read(), copy.admin.read()
    assert (copy.id, copied["status"], copied["sites"]) == (f"{trial.id}-test", "draft", original["sites"])
    assert copied["design"] == original["design"] | {"method": {"name": "complete"}}
    assert [event["kind"] for event in copy.events()] == ["trial.registered", "trial.copied", "access.copier_appointed"]
    assert trial.events()[-1]["details"] == {"original": trial.id, "copy_id": copy.id}

    problem(server.caller(token).get(f"/trials/{trial.id}"), 404)
    assert (
        ok(server.caller(token).post(f"/trials/{copy.id}/activate"))["seed_commitment"] != original["seed_commitment"]
    )
    copy.enrol(3)
    assert (trial.verification(), copy.verification()) == (verified(1), verified(3))


def test_a_copy_holds_none_of_the_originals_parameters_or_roles(server):
    trial = Trial(server, design=design(method=BLOCKS, kits=True))
    statistician = trial.statistician.token
    copy, _ = copy_of(trial, trial.manager)
    assert (copy.admin.read()["mode"], copy.admin.read()["design"]["kits"]) == ("test", False)
    assert "block_sizes" not in copy.statistician.get("/unblinded/export").raise_for_status().text
    problem(server.caller(statistician).get(f"/trials/{copy.id}"), 404)
    assert copy_of(trial, trial.manager, suffix="2", kits=True)[0].admin.read()["design"]["kits"]


def test_a_copy_that_is_refused_leaves_no_trace(trial):
    copy_of(trial, trial.manager)
    events = trial.events()
    assert "already" in problem(trial.manager.post("/copies", {"suffix": "TEST"}), 409)["detail"]
    assert fault(trial.manager.post("/copies", {"suffix": "a b"}))["field"] == "suffix"
    assert trial.events() == events
