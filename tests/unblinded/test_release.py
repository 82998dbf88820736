import hashlib

from tests.support.servers import ok, problem
from tests.support.trials import subject, verified
from trialdraw.cli.verify import verify_file


def test_nothing_is_released_before_the_lock_and_the_release(trial):
    trial.enrol(2)
    for step in "/pause", "/close", "/lock":
        problem(trial.manager.post("/release"), 409)
        ok(trial.manager.post(step))
        for path in "/release", "/release/subjects", "/release/export":
            problem(trial.manager.get(path), 409)
    for refused in trial.manager.post("/resume"), trial.manager.post("/close"), trial.edc.post("/subjects", subject(3)):
        problem(refused, 409)


def test_after_the_release_a_monitor_can_check_every_draw_against_the_commitment(trial, tmp_path, capsys):
    commitment = trial.monitor.read()["seed_commitment"]
    trial.enrol(4)
    ok(trial.manager.post("/lock"))
    assert ok(trial.manager.post("/release"))["status"] == "released"
    problem(trial.manager.post("/release"), 409)

    assert hashlib.sha256(bytes.fromhex(trial.site.read("/release")["seed"])).hexdigest() == commitment
    assert trial.site.items("/release/subjects") == trial.allocations()[1::2]
    (tmp_path / "export").write_bytes(trial.monitor.get("/release/export").content)
    assert verify_file(tmp_path / "export", []) == 0
    assert "Every draw is the seed's" in capsys.readouterr().out
    assert trial.verification() == verified(4)
