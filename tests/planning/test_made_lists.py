import csv
from collections import Counter

import pytest

from tests.support.servers import fault, ok
from tests.support.trials import LIST, SEED, Trial, design, every_method, verified
from trialdraw.methods.registry import newest

ORDER = {"seed": SEED.hex(), "rows": 30, "sites": ["01", "02"]}


def order(server, name="permuted_blocks", strata=("site", "sex"), **changes):
    return server.caller().post(
        "/methods/lists", ORDER | {"design": every_method()[name] | {"strata": strata}} | changes
    )


def rows(response):
    assert response.status_code == 200, response.text
    return list(csv.DictReader(response.text.splitlines()))


@pytest.mark.parametrize("name", [name for name, method in newest().items() if method.restricted])
def test_a_list_and_its_top_up_are_one_sequence(server, name):
    whole = rows(order(server, name))
    parts = rows(order(server, name, rows=13)) + rows(order(server, name, rows=17, after=13, sites=["02", "01"]))
    assert sorted(parts, key=lambda row: row["code"]) == sorted(whole, key=lambda row: row["code"])
    assert len({row["code"] for row in whole}) == 120
    assert len({"".join(row["arm"] for row in whole[first : first + 30]) for first in range(0, 120, 30)}) == 4


def test_a_made_list_runs_in_a_trial_and_is_topped_up_in_the_middle_of_a_block(server):
    blocks = design(strata=["site"], method={"name": "permuted_blocks", "block_sizes": [8]})
    trial = Trial(server, design=blocks | {"method": LIST})
    ok(trial.upload(order(server, design=blocks, rows=3).content), 201)
    assert trial.activate().enrol(6)[0]["code"] == "R1-02-0001"
    ok(trial.upload(order(server, design=blocks, rows=5, after=3).content), 201)
    trial.enrol(10, first=7)
    assert set(Counter((item["site"], item["arm"]) for item in trial.allocations()).values()) == {4}
    assert trial.verification() == verified(16)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"name": "minimization"}, "design.method.name"),
        ({"name": "zelen", "strata": [], "sites": []}, "design.strata"),
        ({"sites": []}, "sites"),
        ({"strata": []}, "sites"),
        ({"rows": 10**9}, "rows"),
        ({"after": 10**9}, "rows"),
        ({"seed": "1"}, "seed"),
    ],
)
def test_an_order_that_cannot_be_met_is_named(server, changes, field):
    assert fault(order(server, **changes))["field"] == field
