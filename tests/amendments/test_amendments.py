import csv
import io
from collections import Counter

import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import AGE, BLOCKS, LIST, SEX, Trial, arms, design, every_method, on_paper, subject, verified

REASON = {"reason": "Made up"}
SMOKER = {"name": "smoker", "levels": ["yes", "no"]}
TAVES = {"name": "minimization", "p": 1, "allow_deterministic": True}


def closing(code, among):
    return [arm | {"open": arm["code"] != code} for arm in among]


def place(trial, placed):
    """Put identical subjects on these arms."""
    for number, arm in enumerate(placed):
        ok(trial.statistician.post("/paper-allocations", on_paper(subject_id=f"P{number}", arm=arm)), 201)


def alike(trial, count):
    """Enrol subjects who are like the placed ones, and return their allocations."""
    for number in range(count):
        ok(trial.edc.post("/subjects", subject(100, subject_id=f"N{number}")), 201)
    return trial.allocations()[-count:]


def test_a_closed_arm_gets_nobody_and_its_counts_no_longer_sway_the_others(server):
    # With C's 9 counted, every range would be far over the limit, and A and B would tie.
    trial = Trial.start(
        server, design=design(arms=arms(1, 1, 1), method={"name": "minimization", "imbalance": "limit"})
    )
    place(trial, "AAB" + "C" * 9)
    assert ok(trial.amend(arms=closing("C", arms(1, 1, 1))), 201)["version"] == 2
    after = alike(trial, 6)
    assert after[0]["probabilities"] == pytest.approx({"A": 0.2, "B": 0.8, "C": 0})
    assert {(row["probabilities"]["C"], row["design_version"]) for row in after} == {(0, 2)}
    assert trial.dmc.read("/unblinded/balance")["overall"]["C"] == 9
    assert trial.verification() == verified(18)


@pytest.mark.parametrize("method", [TAVES, BLOCKS | {"block_sizes": [6]}], ids=lambda method: method["name"])
@pytest.mark.parametrize("ratio", [(1, 1, 1), (2, 1)], ids=["added arm", "new ratio"])
def test_an_added_arm_or_a_new_ratio_is_balanced_from_its_start_with_no_catching_up(server, method, ratio):
    trial = Trial.start(server, design=design(method=method))
    for number in range(9):
        ok(trial.edc.post("/subjects", subject(100, subject_id=f"S{number}")), 201)
    assert "afresh" in ok(trial.amend(arms=arms(*ratio)), 201)["effects"][0]
    ok(trial.manager.post("/subjects/S1/errors", REASON), 201)
    assert Counter(row["arm"] for row in alike(trial, 6)) == {arm["code"]: 2 * arm["ratio"] for arm in arms(*ratio)}
    assert trial.verification() == verified(15)


def test_an_amendment_that_the_method_does_not_see_changes_no_allocation(server):
    first = design(method=BLOCKS, strata=["sex"], target_size=5)
    amended, twin = (
        Trial.start(server, mode="test", seed="3" * 64, design=first | {"target_size": n}) for n in (5, 20)
    )
    amended.enrol(5)
    problem(amended.edc.post("/subjects", subject(6)), 409)
    larger = first | {
        "target_size": 20,
        "factors": [SEX, AGE | {"cutpoints": [60]}],
        "caps": [{"each": ["site"], "limit": 9}],
    }
    ok(amended.manager.post("/amendments", REASON | {"design": larger}), 201)
    amended.enrol(11, first=6)
    twin.enrol(16)
    assert [row["probabilities"] for row in amended.allocations()] == [
        row["probabilities"] for row in twin.allocations()
    ]
    assert amended.verification() == verified(16)


def test_a_new_method_takes_over_the_earlier_subjects(server):
    trial = Trial.start(server, design=design(method=BLOCKS))
    place(trial, "AAA")
    ok(trial.amend(method=TAVES), 201)
    assert [row["arm"] for row in alike(trial, 3)] == ["B", "B", "B"]


def test_after_a_change_of_factors_old_subjects_keep_theirs_and_count_once_corrected(trial):
    place(trial, "A")
    [answer] = trial.enrol(1)
    ok(trial.amend(factors=[SEX, SMOKER]), 201)
    assert ok(trial.edc.post("/subjects", subject(1))) == answer
    problem(trial.edc.post("/subjects", subject(2)), 422)
    ok(trial.manager.post("/subjects/P0/corrections", REASON | {"factors": {"smoker": "no", "age": 44}}), 201)
    ok(trial.edc.post("/subjects", subject(2, factors={"sex": "F", "smoker": "no"})), 201)
    assert trial.allocations()[-1]["probabilities"]["B"] == pytest.approx(0.8)

    for caller, path in (trial.monitor, "/blinded/subjects"), (trial.statistician, "/unblinded/subjects"):
        rows = list(csv.DictReader(io.StringIO(caller.get(path, params={"format": "csv"}).text)))
        assert [(row["age"], row["smoker"]) for row in rows[1:]] == [("37", ""), ("", "no")]
    assert trial.monitor.read("/blinded/summary")["levels"]["smoker"] == {"yes": 0, "no": 2}
    assert sum(trial.dmc.read("/unblinded/balance")["overall"].values()) == 3
    assert trial.verification() == verified(3)


def test_a_dry_run_shows_the_difference_and_changes_nothing(trial):
    wanted = REASON | {"design": design(arms=arms(1, 2), target_size=50, method={"name": "minimization"})}
    manager, events = trial.manager, trial.events()
    preview = ok(manager.post("/amendments?dry_run=true", wanted))
    assert preview["changes"] == [
        {"what": "Arm B", "before": "ratio 1, open", "after": "ratio 2, open"},
        {"what": "Size", "before": None, "after": "50 subjects"},
    ]
    assert trial.events() == events
    assert ok(manager.post("/amendments", wanted | {"based_on": 1}), 201) == preview
    [past] = trial.site.items("/amendments")
    assert (past["version"], past["reason"], past["changes"]) == (2, "Made up", preview["changes"])
    assert trial.statistician.read("/unblinded/method")["method"]["weights"] == {"site": 1}
    assert "amended since" in problem(manager.post("/amendments", wanted | {"based_on": 1}), 409)["detail"]
    assert "in force already" in problem(manager.post("/amendments", wanted), 409)["detail"]


def test_no_dry_run_tells_a_blinded_role_of_the_block_sizes(server):
    seen = []
    for sizes in [4], [6]:
        trial = Trial.start(server, design=design(method=BLOCKS | {"block_sizes": sizes}))
        guesses = [
            design(method=BLOCKS | {"block_sizes": [4]}),
            design(arms=arms(2, 1), method={"name": BLOCKS["name"]}),
        ]
        seen.append([ok(trial.manager.post("/amendments?dry_run=1", REASON | {"design": guess})) for guess in guesses])
    assert seen[0] == seen[1]


def test_only_the_statistician_changes_a_method_that_they_have_set(trial):
    ok(trial.statistician.post("/amendments", REASON | {"design": design(method=BLOCKS)}), 201)
    assert "block_sizes" not in str([trial.events(), trial.manager.items("/amendments"), trial.manager.read()])
    problem(trial.amend(method=TAVES), 409)
    assert "do not suit" in fault(trial.amend(arms=arms(4, 1)))["message"]
    ok(trial.amend(target_size=9), 201)
    problem(trial.amend(method=TAVES), 409)


def test_what_would_lose_the_past_is_refused(server):
    trial = Trial(server, design=design(arms=arms(1, 1, 1)))
    problem(trial.amend(target_size=9), 409)
    trial.activate().enrol(3)
    for changed in arms(1, 1), arms(1, 1, 1)[::-1]:
        assert fault(trial.amend(arms=changed))["field"] == "design.arms"
    assert "3 subjects" in fault(trial.amend(target_size=2))["message"]
    assert fault(trial.amend(caps=[{"where": {"site": "9"}, "limit": 1}]))["allowed"] == ["01", "02"]
    ok(trial.admin.post("/close"))
    problem(trial.amend(target_size=9), 409)


def test_a_list_passes_over_a_closed_arm_and_is_replaced_for_an_added_one(server):
    trial = Trial(server, design=design(arms=arms(1, 1, 1), method=LIST))
    ok(trial.upload("code,arm\n1,C\n2,C\n3,A\n4,B\n5,B\n"), 201)
    trial.activate().enrol(1)
    ok(trial.amend(arms=closing("C", arms(1, 1, 1))), 201)
    trial.enrol(2, first=2)
    assert "discarded" in ok(trial.amend(arms=arms(1, 1, 1, 1)), 201)["effects"][0]
    problem(trial.edc.post("/subjects", subject(4)), 409)
    assert fault(trial.upload("code,arm\n6,D\n3,A\n"))["line"] == 3
    ok(trial.upload("code,arm\n6,D\n7,A\n"), 201)
    trial.enrol(2, first=4)
    assert trial.arms() == "CABDA"
    assert trial.verification() == verified(5)


def test_every_method_replays_through_mistakes_and_amendments(server):
    trial, enrolled = Trial.start(server, design=design(arms=arms(2, 1, 1))), 0
    for name, wanted in every_method().items():
        among = closing("C", arms(1, 1, 1)) if name == "adaptive_coin" else wanted["arms"]
        ok(trial.statistician.post("/amendments", REASON | {"design": wanted | {"arms": among}}), 201)
        trial.enrol(2, first=enrolled + 1)
        enrolled += 2
        ok(trial.manager.post(f"/subjects/S{enrolled // 2}/corrections", REASON | {"factors": {"age": 0.5}}), 201)
        ok(trial.manager.post(f"/subjects/S{enrolled}/errors", REASON), 201)
    assert trial.verification() == verified(enrolled)
