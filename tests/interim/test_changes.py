import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.looks import LOOKS, MonitoredTrial, amended_trial, switched_trial
from tests.support.servers import ok
from tests.support.trials import BLOCKS, DEATH, arms, design, verified
from trialdraw.analysis import calculate
from trialdraw.analysis.live import Row
from trialdraw.design import Design
from trialdraw.interim import changes
from trialdraw.interim.frozen import FrozenSubject


def test_the_closed_report_allows_for_switches_and_keeps_them_frozen(server):
    trial = switched_trial(server)
    [found] = trial.look()["switching"]
    rows = list(csv.DictReader(io.StringIO(trial.statistician.get(f"{LOOKS}/1/data?format=csv").text)))
    time = [float(row["time:death"]) for row in rows]
    switch = [float(row["switch:time"]) if row["switch:to"] not in ("", row["arm"]) else np.inf for row in rows]
    before, treated = np.minimum(time, switch), [row["arm"] == "B" for row in rows]
    data = {"arm": np.where(treated, 1, 0).tolist(), "time": time, "event": [int(t < 20) for t in time]}
    data["censor_time"] = [20] * 24
    expected = calculate(
        "switching", {"data": data | {"time_on_treatment": np.where(treated, before, time - before).tolist()}}
    )
    assert (found["recensored"], found["switched_treatment"]) == (True, 1)
    assert found["switched_control"] == expected["switched_control"] > 2
    for name, figure in ("rpsft", "psi"), ("branson_whitehead", "psi"), ("time_varying_cox", "hazard_ratio"):
        assert found[name][figure] == pytest.approx(expected[name][figure], abs=1e-3)
    assert found["intention_to_treat"]["hazard_ratio"] == pytest.approx(trial.look(200)["comparisons"][0]["estimate"])

    ok(trial.edc.post("/subjects/S1/switch-retraction", {"reason": "Made up"}), 201)
    assert trial.statistician.items(f"{LOOKS}/1/data")[0]["switched_at"] is not None
    assert trial.look()["number"] == 2
    assert trial.verification() == verified(24)


def frozen(number, arm, **more):
    entered = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(weeks=10 * number)
    about = {"sequence": number, "subject_id": str(number), "site": "01", "design_version": 1, "factors": {}}
    outcomes = {"death": {"time": 30, "event": True}}
    return FrozenSubject(**about, arm=arm, randomized_at=entered, outcomes=outcomes, **more)


@pytest.mark.parametrize(("unit", "limits"), [("weeks", [50, 40]), (None, None)])
def test_follow_up_ends_with_the_latest_outcome_and_a_third_arm_is_no_switch(monkeypatch, unit, limits):
    subjects = [frozen(0, "A", switched_at=5, switched_to="C"), frozen(1, "B"), frozen(2, "C")]
    trial = Design(**design(arms=arms(1, 1, 1), method=BLOCKS, outcomes=[DEATH | {"unit": unit}]))
    seen, adjust = [], changes.adjust
    monkeypatch.setattr(changes, "adjust", lambda histories, alpha: seen.append(histories) or adjust(histories, alpha))
    found = changes.after_switches(trial, "A", subjects, [Row(**dict(subject)) for subject in subjects])
    assert [(one.arm, one.switched_control, one.switched_elsewhere) for one in found] == [("B", 0, 1), ("C", 1, 0)]
    assert (seen[0].censor_time.tolist() if found[0].recensored else None) == limits


def test_the_reports_show_what_amendments_did_and_the_open_one_only_while_that_hides_the_effect(server):
    trial = amended_trial(server)
    closed = trial.look()["amendments"]
    data = trial.statistician.items(f"{LOOKS}/1/data")

    def versions(rows):
        for version in 1, 2:
            y, age = np.array(
                [(r["outcomes"]["score"]["value"], r["factors"]["age"]) for r in rows if r["design_version"] == version]
            ).T
            yield {"n": len(y), "mean": y.mean(), "sd": y.std(ddof=1)}, {"covariates": [age.mean()]}

    def index(rows):
        return calculate("sensitivity-index", {"versions": [v for v, _ in versions(rows)]})["amendments"][0]["index"]

    on_b = [row for row in data if row["arm"] == "B"]
    assert closed["B"]["later"][0]["index"] == pytest.approx(index(on_b))
    expected = calculate("chow-shao", {"versions": [v | x for v, x in versions(on_b)]})
    assert closed["B"]["original_mean"]["age"]["t_interval"] == pytest.approx(expected["t_interval"])
    assert trial.manager.read("/blinded/looks/1")["amendments"]["later"][0]["index"] == pytest.approx(index(data))

    other = MonitoredTrial(server, method={"name": "complete"})
    other.grow(4)
    ok(other.amend(arms=arms(1, 2)), 201)
    other.grow(4)
    other.look()
    assert other.manager.read("/blinded/looks/1")["amendments"] is None
