import csv
from collections import Counter
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.enrolment.test_races import race, statuses
from tests.support.kits import KITS, REASON, KitTrial, kit_file
from tests.support.servers import fault, ok, problem
from tests.support.trials import BLOCKS, arms, design, on_paper, subject, verified


def enrol(trial, number):
    return trial.edc.post("/subjects", subject(number))


def test_a_subject_gets_a_kit_of_their_arm_and_site_and_every_list_has_it(server):
    trial = KitTrial(server, kit_file(6))
    ok(trial.grant("pharmacist", ["02"]).post(KITS, content=kit_file(6, sites=["02"], first=2000)), 201)
    answers = trial.enrol(6)
    given = [answer["kit"] for answer in answers]
    assert len(set(given)) == 6
    assert ok(enrol(trial, 2)) == trial.site.read("/subjects/S2") == answers[1]

    kits = {kit["kit"]: kit for kit in trial.grant("pharmacist", ["01", "02"]).items(KITS)}
    for allocation in trial.allocations():
        kit = kits[allocation["kit"]]
        assert kit["state"] == "dispensed"
        assert all(kit[name] == allocation[name] for name in ("arm", "site", "subject_id"))
    assert Counter(kit["state"] for kit in kits.values()) == {"dispensed": 6, "available": 18}
    lists = {"/blinded/subjects": "monitor", "/unblinded/subjects": "statistician", "/unblinded/arms": "statistician"}
    for path, role in lists.items():
        assert [row["kit"] for row in getattr(trial, role).items(path)] == given
        rows = csv.DictReader(getattr(trial, role).get(f"{path}?format=csv").text.splitlines())
        assert [row["kit"] for row in rows] == given
    assert trial.verification() == verified(6)


def test_the_earliest_expiry_goes_first_by_the_sites_own_date_and_in_no_order_within_it(server):
    # This zone's date is not UTC's, and will not change within the next half hour.
    now = datetime.now(ZoneInfo("UTC"))
    zone = "Etc/GMT+12" if now.hour < 11 else "Etc/GMT-14"
    today = now.astimezone(ZoneInfo(zone)).date()
    days = {1000: "", 2000: today + timedelta(1), 3000: today, 4000: today - timedelta(1)}
    files = [kit_file(5, first=first, expires=day) for first, day in days.items()]
    in_pairs = design(kits=True, method=BLOCKS | {"block_sizes": [2]})
    sites = [{"code": "01", "timezone": zone}]
    trial = KitTrial(server, *files, sites=sites, design=in_pairs, mode="test", seed="1" * 64)
    given = [ok(enrol(trial, 2 * number), 201)["kit"] for number in range(29)]
    assert [kit[1] for kit in given] == list("3" * 10 + "2" * 10 + "1" * 9)
    kits = trial.kits()
    for arm in "AB":
        first_five = [kit for kit in given[:10] if kits[kit]["arm"] == arm]
        assert first_five not in (sorted(first_five), sorted(first_five, reverse=True))
    problem(enrol(trial, 60), 409)
    assert {kit["state"] for number, kit in kits.items() if number.startswith("K4")} == {"expired"}
    assert trial.verification() == verified(29)


def test_a_site_that_lacks_any_arm_is_refused_in_the_same_words_and_nothing_is_used_up(server):
    refusals, first_arms = set(), set()
    for held, lacking in ("A", "B"), ("B", "A"), ("", "AB"):
        trial = KitTrial(server, *[kit_file(3, arms=held)] * bool(held), mode="test", seed="2" * 64)
        edc, events = trial.edc, trial.events()
        refusals.add(problem(edc.post("/subjects", subject(2)), 409)["detail"])
        assert trial.events() == events
        ok(trial.supply(kit_file(1, arms=lacking, first=2000)), 201)
        ok(enrol(trial, 2), 201)
        first_arms.add(trial.arms())
    assert len(refusals) == len(first_arms) == 1


def test_a_race_for_the_last_kits_gives_none_twice(servers):
    trial = KitTrial(servers[0], kit_file(1))
    responses = race(trial, servers, [[subject(2 * client)] for client in range(8)])
    assert statuses(responses) == {201: 1, 409: 7}
    [winner] = [response.json() for response in responses if response.is_success]
    assert ok(trial.edc.post("/subjects", subject(int(winner["subject_id"][1:])))) == winner
    assert [number for number, kit in trial.kits().items() if kit["subject_id"]] == [winner["kit"]]
    assert trial.verification() == verified(1)


def test_amendments_turn_kits_on_add_an_arm_and_turn_them_off(server):
    trial = KitTrial(server, design=design())
    early = ok(enrol(trial, 0), 201)
    assert "kit" not in early
    assert "no kits" in problem(trial.supply(kit_file(5)), 409)["detail"]
    assert "until it has kits" in ok(trial.amend(kits=True), 201)["effects"][-1]
    problem(enrol(trial, 2), 409)
    ok(trial.supply(kit_file(5)), 201)
    assert "given no kit" in problem(trial.replace(early | {"kit": "K1000"}), 409)["detail"]

    ok(trial.amend(arms=[*arms(1, 1), {"code": "C", "open": False}]), 201)
    with_kit = ok(enrol(trial, 2), 201)
    assert "each arm that this opens" in ok(trial.amend(arms=arms(1, 1, 1)), 201)["effects"][-1]
    problem(enrol(trial, 4), 409)
    ok(trial.supply(kit_file(1, arms="C", first=2000)), 201)
    assert ok(enrol(trial, 4), 201)["kit"]

    assert "get no kit" in ok(trial.amend(kits=False), 201)["effects"][-1]
    assert "kit" not in ok(enrol(trial, 6), 201)
    assert ok(enrol(trial, 2)) == with_kit
    ok(trial.replace(with_kit), 201)
    assert trial.verification() == verified(4)


def test_an_allocation_from_paper_takes_its_arm_from_the_kit(server):
    def enter(role="manager", number=100, **changes):
        return getattr(trial, role).post("/paper-allocations", on_paper(number, **{"arm": None} | changes))

    trial = KitTrial(server, "kit,arm,site\nK1,A,01\nK2,B,01\n")
    ok(trial.pharmacist.post(f"{KITS}/quarantine", REASON | {"kits": ["K2"]}))
    assert fault(enter())["field"] == fault(enter(kit="K3"))["field"] == "kit"
    assert "Site 02 has no kit" in fault(enter(number=101, kit="K2"))["message"]
    # Or a blinded role could try each arm against a kit.
    assert problem(enter(kit="K2", arm="A"), 403) == problem(enter(kit="K2", arm="B"), 403)
    assert "another arm" in fault(enter("pharmacist", kit="K2", arm="A"))["message"]

    answer = ok(enter(kit=" k2"), 201)
    assert (answer["kit"], "arm" in answer) == ("K2", False)
    assert "S100" in fault(enter(number=102, kit="K2"))["message"]
    assert "kit" not in ok(enter("pharmacist", number=102, arm="B"), 201)
    assert (trial.arms(), trial.kits()["K2"]["subject_id"]) == ("BB", "S100")
    assert trial.verification() == verified(2)
