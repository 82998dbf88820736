"""A live response-adaptive trial, through everything that can befall one."""

import pytest

from tests.support.servers import ok
from tests.support.trials import RELAPSE, SEX, Trial, arms, design, on_paper, subject, verified
from trialdraw.proof.chain import join
from trialdraw.proof.export import Record
from trialdraw.proof.replay import Replay

REASON = {"reason": "Made up"}
CURE = {"name": "cure", "type": "binary"}


def test_the_urn_holds_just_the_outcomes_that_count(server):
    wanted = design(arms=arms(1, 1, 1), method={"name": "play_the_winner"}, outcomes=[RELAPSE, CURE])
    trial = Trial.start(server, design=wanted)
    for number, arm in enumerate("ABC", 101):
        ok(trial.statistician.post("/paper-allocations", on_paper(number, arm=arm)), 201)
    enrolled = []

    def check(*balls, **factors):
        enrolled.append(subject(len(enrolled)))
        ok(trial.edc.post("/subjects", enrolled[-1] | {"factors": enrolled[-1]["factors"] | factors}), 201)
        given = list(trial.allocations()[-1]["probabilities"].values())
        assert given == pytest.approx([ball / sum(balls) for ball in balls])

    ok(trial.record(103, value=1), 201)
    ok(trial.record(101, value=0), 201)
    ok(trial.record(102, "cure", value=1), 201)
    check(2.5, 1.5, 1)
    ok(trial.record(103, value=0, **REASON))
    ok(trial.record(102, missing=True, **REASON), 201)
    check(2, 1, 2)
    ok(trial.manager.post("/subjects/S101/errors", REASON), 201)
    ok(trial.record(101, value=1, **REASON))
    check(1, 1, 2)
    ok(trial.take_back(103), 201)
    ok(trial.record(102, value=1, **REASON))
    check(1.5, 1, 1.5)

    # A new factor loses nobody's outcome, and a closed arm's no longer sway the others.
    ok(trial.record(103, value=1), 201)
    closed = [*arms(1, 1), {"code": "C", "open": False}]
    ok(trial.amend(arms=closed, factors=[*wanted["factors"], SEX | {"name": "new"}]), 201)
    check(2, 1, 0, new="F")
    ok(trial.amend(outcomes=[CURE, RELAPSE]), 201)
    check(1, 2, 0, new="F")
    effects = ok(trial.amend(arms=arms(1, 1, 1)), 201)["effects"]
    assert "no longer learns" in effects[0]
    ok(trial.record(103, "cure", value=1), 201)
    check(1, 1, 1, new="F")
    assert trial.verification() == verified(10)


def test_an_outcome_follows_its_subject_to_a_corrected_stratum(server):
    wanted = design(strata=["sex"], method={"name": "play_the_winner"}, outcomes=[RELAPSE])
    trial = Trial.start(server, design=wanted)
    ok(trial.statistician.post("/paper-allocations", on_paper(100)), 201)
    ok(trial.record(100, value=0), 201)
    ok(trial.manager.post("/subjects/S100/corrections", REASON | {"factors": {"sex": "M"}}), 201)
    trial.enrol(2)
    assert [one["probabilities"]["A"] for one in trial.allocations()[1:]] == pytest.approx([1 / 2, 2 / 3])
    assert trial.verification() == verified(3)


def test_replay_finds_an_outcome_that_was_moved_even_if_every_hash_is_made_again(server):
    trial = Trial.start(server, design=design(method={"name": "min_failures"}, outcomes=[RELAPSE]))
    trial.enrol(1)
    ok(trial.record(1, value=0), 201)
    trial.enrol(1, first=2)
    ok(trial.admin.post("/lock"))
    records = map(Record.model_validate_json, trial.statistician.get("/unblinded/export").text.splitlines()[1:])
    events = [join(record.event, record.closed) for record in records]
    place = [event.kind for event in events].index("outcome.recorded")

    def problems(trail):
        replay = Replay(None)
        return " ".join(problem for event in trail for problem in replay.step(event))

    assert problems(events) == ""
    backdated = problems([*events[:place], *events[place + 1 :], events[place]])
    assert "not the method's" in backdated
    assert "changed after the lock" in backdated
