from datetime import UTC, datetime, timedelta

import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import BLOCKS, Trial, design, on_paper, subject, verified


def test_it_is_marked_keeps_its_own_time_and_joins_the_minimization_totals(trial):
    made = on_paper(2, arm="b")
    answer = ok(trial.pharmacist.post("/paper-allocations", made), 201)
    assert answer["from_paper"]
    assert "arm" not in answer
    assert datetime.fromisoformat(answer["randomized_at"]) == datetime.fromisoformat(made["randomized_at"])
    assert ok(trial.edc.post("/subjects", subject(2))) == answer

    ok(trial.edc.post("/subjects", subject(2, subject_id="next")), 201)
    first, second = trial.allocations()
    assert (first["arm"], first["from_paper"], first["probabilities"]) == ("B", True, {})
    assert (second["sequence"], second["from_paper"], second["probabilities"]["A"]) == (2, False, pytest.approx(0.8))
    assert [row["from_paper"] for row in trial.monitor.items("/blinded/subjects")] == [True, False]
    assert trial.verification() == verified(2)


def test_it_takes_no_place_in_a_block_and_is_stopped_by_no_pause_or_limit(server):
    trial = Trial.start(server, blinding="open", design=design(method=BLOCKS | {"block_sizes": [2]}, target_size=3))
    [first] = trial.enrol(1)
    ok(trial.manager.post("/paper-allocations", on_paper(arm="AB".replace(first["arm"], ""))), 201)
    assert trial.enrol(1, first=2)[0]["arm"] != first["arm"]
    ok(trial.admin.post("/pause"))
    ok(trial.manager.post("/paper-allocations", on_paper(101)), 201)
    assert trial.verification() == verified(4)


def test_what_cannot_have_happened_is_refused(trial):
    def enter(**changes):
        return trial.statistician.post("/paper-allocations", on_paper(**changes))

    trial.enrol(1)
    assert "stands" in problem(enter(subject_id="s1"), 409)["detail"]
    assert fault(enter(arm="C"))["allowed"] == fault(enter(arm=None))["allowed"] == ["A", "B"]
    now = datetime.now(UTC)
    for time in now + timedelta(hours=1), now - timedelta(days=1), now.replace(tzinfo=None), now.replace(year=1):
        assert fault(enter(randomized_at=time.isoformat()))["field"] == "randomized_at"
    assert "blinded" in problem(trial.manager.post("/paper-allocations", on_paper()), 403)["detail"]
    problem(trial.pharmacist.post("/paper-allocations", on_paper(101)), 403)
    ok(trial.admin.post("/lock"))
    problem(enter(), 409)
    assert trial.verification() == verified(1)
