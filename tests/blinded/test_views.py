import csv

from tests.support.servers import ok
from tests.support.trials import Trial, design, subject


def test_a_site_sees_only_its_own_subjects(trial):
    trial.enrol(4)
    for caller in trial.site, trial.grant("monitor", ["01"]):
        assert [item["subject_id"] for item in caller.items("/blinded/subjects")] == ["S2", "S4"]
        assert [event["details"]["subject_id"] for event in caller.items("/blinded/audit")] == ["S2", "S4"]
        summary = caller.read("/blinded/summary")
        assert (summary["subjects"], [site["code"] for site in summary["sites"]]) == (2, ["01"])


def test_the_summary_counts_by_site_and_by_level(trial):
    trial.enrol(5)
    summary = trial.monitor.read("/blinded/summary")
    assert [site["subjects"] for site in summary["sites"]] == [2, 3]
    assert summary["levels"] == {"sex": {"F": 3, "M": 2}, "age": {"<50": 2, "50 to <65": 2, ">=65": 1}}


def test_pages_follow_on_without_gaps_or_repeats(trial):
    trial.enrol(4)
    first = trial.monitor.read("/blinded/subjects", limit=2)
    second = trial.monitor.read("/blinded/subjects", limit=2, cursor=first["next"])
    assert [item["subject_id"] for item in first["items"] + second["items"]] == ["S1", "S2", "S3", "S4"]
    assert second["next"] is None


def test_csv_has_the_whole_list_and_keeps_text_as_text(server):
    trial = Trial.start(
        server, mode="test", design=design(factors=[{"name": "=z", "type": "number", "cutpoints": [0]}])
    )
    for subject_id in '=HYPERLINK("x","y")', "007":
        ok(trial.edc.post("/subjects", subject(1, subject_id=subject_id, factors={"=z": -1.5})), 201)
    for caller, side in (trial.monitor, "blinded"), (trial.statistician, "unblinded"):
        rows = list(csv.DictReader(caller.get(f"/{side}/subjects?format=csv&limit=1").text.splitlines()))
        assert [row["subject_id"] for row in rows] == ['\'=HYPERLINK("x","y")', "007"]
        assert (rows[0]["'=z"], rows[0]["mode"]) == ("-1.5", "test")
        assert ("arm" in rows[0]) == (side == "unblinded")
