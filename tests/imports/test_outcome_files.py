import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import DEATH, RELAPSE, SCORE, Trial, design, verified
from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.imports import outcomes as importer
from trialdraw.imports.schemas import OutcomeFileOptions
from trialdraw.problems import Conflict

FILE = "Subject ID;relapse;score;death time;death event\ns1;yes;-1,250;30,5;1\nS2;NA;0,5;12;0\nS3;;;;\n"


@pytest.fixture
def trial(server):
    trial = Trial.start(server, design=design(outcomes=[RELAPSE, SCORE, DEATH]))
    trial.enrol(3)
    return trial


def send(trial, content, role="edc", **params):
    return getattr(trial, role).post("/imports/outcomes", content=content, params=params)


def known(trial):
    return [one["outcomes"] for one in trial.monitor.items("/blinded/subjects")]


def test_a_file_records_what_is_new_and_a_change_needs_a_reason(trial):
    assert ok(send(trial, FILE, dry_run=True)) == {"rows": 3, "added": 5, "changed": 0, "warnings": []}
    assert known(trial) == [{}, {}, {}]
    ok(send(trial, FILE), 201)
    assert known(trial) == [
        {"relapse": {"value": 1}, "score": {"value": -1.25}, "death": {"time": 30.5, "event": True}},
        {"score": {"value": 0.5}, "death": {"time": 12, "event": False}},
        {},
    ]
    export = trial.edc.get("/blinded/subjects?format=csv").content
    assert [ok(send(trial, content), 201)["changed"] for content in (FILE, export)] == [0, 0]

    later = "subject_id,relapse,time:death,event:death,missing:score,reason\nS1,0,,,,\nS2,,20,0,,\nS3,,,,1,Moved\n"
    assert fault(send(trial, later))["line"] == 2
    assert ok(send(trial, later, reason="Checked"), 201) == {"rows": 3, "added": 1, "changed": 2, "warnings": []}
    assert [entry["reason"] for entry in trial.monitor.items("/blinded/outcomes")[5:]] == ["Checked", None, "Moved"]
    assert trial.verification() == verified(3)


def test_faults_are_named_by_line_and_another_sites_subject_is_as_unknown(trial):
    content = "subject_id,relapse,time:death\nS1,1,\nS9,1,\nS2,2,\ns2,,5\n"
    errors = problem(send(trial, content, "site"), 422)["errors"]
    assert [error["field"] for error in errors] == ["subject_id", "subject_id", "outcome:relapse", "event:death"]
    assert errors[0]["message"].replace("S1", "S9") == errors[1]["message"]
    assert "No column has an outcome" in fault(send(trial, "subject_id,dead\nS1,1\n"))["message"]
    assert known(trial) == [{}, {}, {}]
    assert ok(send(trial, "subject_id,dead\nS1,1\n", column="outcome:relapse=dead"), 201)["added"] == 1
    ok(trial.admin.post("/lock"))
    problem(send(trial, FILE), 409)


def test_the_trial_goes_on_while_a_file_is_read_and_what_changed_meanwhile_is_not_overwritten(
    trial, database, monkeypatch
):
    def slowly(*arguments):
        found = read(*arguments)
        meanwhile()
        return found

    def upload():
        with db.all_or_nothing():  # As for a request with an idempotency key.
            options, actor = OutcomeFileOptions(), Actor("token:0", "Test")
            return importer.import_outcomes(
                db=db, actor=actor, trial_id=trial.id, content=FILE.encode(), options=options
            )

    db, read = Database(database), importer.records_of
    monkeypatch.setattr(importer, "records_of", slowly)
    try:
        meanwhile = lambda: ok(trial.record(1, value=1), 201)  # noqa: E731
        with pytest.raises(Conflict, match="while it was being read"):
            upload()
        meanwhile = lambda: trial.enrol(1, first=4)  # noqa: E731
        assert upload().added == 4
    finally:
        db.close()
    assert trial.verification() == verified(4)
