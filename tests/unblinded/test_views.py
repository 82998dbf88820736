import json

import pytest

from tests.support.servers import ok
from tests.support.trials import LIST, SEED, Trial, arms, design


@pytest.fixture(scope="module")
def known(server):
    trial = Trial(server, design=design(method=LIST, strata=["site"]))
    ok(trial.upload("site,arm\n01,A\n01,B\n02,B\n02,B\n02,A\n"), 201)
    trial.activate().enrol(5)
    return trial


def test_balance_counts_by_arm_overall_by_level_and_by_stratum(known):
    balance = known.dmc.read("/unblinded/balance")
    assert balance["overall"] == {"A": 2, "B": 3}
    assert balance["levels"]["sex"] == {"F": {"A": 1, "B": 2}, "M": {"A": 1, "B": 1}}
    assert balance["strata"] == [
        {"levels": {"site": "01"}, "counts": {"A": 1, "B": 1}},
        {"levels": {"site": "02"}, "counts": {"A": 1, "B": 2}},
    ]


def test_a_pharmacist_sees_its_own_sites_arms_and_nothing_that_foretells_the_next(known):
    items = known.pharmacist.items("/unblinded/arms")
    assert [(item["subject_id"], item["arm"]) for item in items] == [("S2", "A"), ("S4", "B")]
    assert set(items[0]) == {"subject_id", "site", "code", "arm", "kit", "replacement_kit", "mode"}


def test_allocations_carry_the_probabilities_that_they_were_drawn_from(server):
    trial = Trial.start(server, design=design(arms=[*arms(3, 1, 1), {"code": "D", "open": False}]))
    trial.enrol(1)
    assert trial.allocations()[0]["probabilities"] == pytest.approx({"A": 0.6, "B": 0.2, "C": 0.2, "D": 0})


def test_the_export_holds_the_seed_only_once_enrolment_has_closed(server):
    trial = Trial.start(server, mode="test", seed=SEED.hex(), design=design(target_size=1))
    trial.enrol(1)
    ok(trial.admin.post("/pause"))
    assert SEED.hex() not in trial.statistician.get("/unblinded/export").text
    ok(trial.admin.post("/close"))
    assert json.loads(trial.statistician.get("/unblinded/export").text.splitlines()[0])["seed"] == SEED.hex()
