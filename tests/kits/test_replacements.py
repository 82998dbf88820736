import csv
from concurrent.futures import ThreadPoolExecutor

from tests.enrolment.test_races import statuses
from tests.support.kits import REASON, KitTrial, kit_file
from tests.support.servers import fault, ok, problem
from tests.support.trials import MINIMIZATION, arms, design, subject, verified


def test_a_replacement_is_of_the_same_arm_and_is_made_once_however_often_it_is_sent(servers):
    trial = KitTrial(servers[0], kit_file(4))
    [first] = trial.enrol(1, first=2)
    site, body = trial.site, REASON | {"kit": first["kit"].lower()}
    with ThreadPoolExecutor(4) as clicks:
        sent = list(clicks.map(lambda at: site.at(at).post("/subjects/s2/kit-replacements", body), servers * 2))
    assert statuses(sent) == {201: 1, 200: 3}
    assert len({response.content for response in sent}) == 1
    second = sent[0].json()
    third = ok(trial.replace(second, "pharmacist", reason="A secret"), 201)
    assert fault(trial.replace(first))["allowed"] == [third["kit"]]

    kits = trial.kits()
    had = [(kits[one["kit"]]["arm"], kits[one["kit"]]["state"]) for one in (first, second, third)]
    assert had == [(trial.arms(), state) for state in ("replaced", "replaced", "dispensed")]
    assert ok(trial.edc.post("/subjects", subject(2))) == first
    for caller, path in (trial.monitor, "/blinded/subjects"), (trial.pharmacist, "/unblinded/arms"):
        [item], [row] = caller.items(path), csv.DictReader(caller.get(f"{path}?format=csv").text.splitlines())
        assert (item["kit"], item["replacement_kit"]) == (first["kit"], third["kit"])
        assert (row["kit"], row["replacement:kit"]) == (first["kit"], third["kit"])
    reasons = [event["details"]["reason"] for event in trial.events() if event["kind"] == "subject.kit_replaced"]
    assert reasons == ["Made up", None]

    problem(trial.grant("pharmacist", ["02"]).post("/subjects/S2/kit-replacements", body), 404)
    ok(trial.site.post("/subjects/S2/withdrawal", REASON), 201)
    assert "withdrawn" in problem(trial.replace(third), 409)["detail"]
    assert trial.verification() == verified(1)


def test_a_refusal_does_not_tell_who_is_on_the_arm_that_is_short_even_once_it_is_closed(server):
    def enrol(number):
        return ok(trial.edc.post("/subjects", subject(number, factors={})), 201)

    in_threes = design(
        kits=True, arms=arms(1, 1, 1), factors=[], method=MINIMIZATION | {"p": 1, "allow_deterministic": True}
    )
    trial = KitTrial(server, kit_file(4, arms="AB"), kit_file(3, arms="C", first=2000, batch="Last"), design=in_threes)
    answers = [enrol(number) for number in (0, 2, 4)]
    by_arm = dict(zip(trial.arms(), answers, strict=True))
    ok(trial.move("quarantine", batch="last"))
    ok(trial.amend(arms=[*arms(1, 1), {"code": "C", "open": False}]), 201)
    assert len({problem(trial.replace(answer), 409)["detail"] for answer in answers}) == 1
    ok(trial.replace(by_arm["A"], "pharmacist"), 201)
    problem(trial.replace(by_arm["C"], "pharmacist"), 409)
    ok(trial.replace(enrol(6)), 201)
    assert trial.verification() == verified(4)
