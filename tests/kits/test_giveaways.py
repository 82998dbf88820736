import random

import pytest

from trialdraw.kits.giveaways import Printed, giveaways


def shuffled(arms, seed=0):
    return random.Random(seed).sample(arms, len(arms))


def kits(arms, first=1000, **marks):
    """Each mark is a function of a kit's number and arm."""
    marks = {"kit": lambda number, arm: f"K{number}", "batch": lambda *_: None, "expires": lambda *_: None} | marks
    numbered = enumerate(arms, first)
    return [Printed(arm=arm, **{name: mark(number, arm) for name, mark in marks.items()}) for number, arm in numbered]


FAIR = shuffled("AB" * 20)
TELLING = {
    "a range for each arm": (kits("A" * 10 + "B" * 10), "Kit numbers"),
    "arms in turn": (kits("AB" * 10), "Kit numbers"),
    "a repeated block": (kits("AABB" * 10), "Kit numbers"),
    "a letter for each arm": (kits("ABBA", kit=lambda number, arm: f"{arm}{number}"), "Kit numbers"),
    "odd and even": (kits(FAIR, kit=lambda number, arm: str(10 * number + (arm == "A"))), "Kit numbers"),
    "a batch for each arm": (kits("ABBA", batch=lambda number, arm: arm), "Batches"),
    "several batches for each arm": (kits(FAIR, batch=lambda number, arm: f"{arm}{number % 3}"), "Batches"),
    "a date for each arm": (kits(FAIR, expires=lambda number, arm: arm), "Expiry dates"),
}


@pytest.mark.parametrize("name", TELLING)
def test_a_label_that_tells_of_the_arm_is_found(name):
    upload, what = TELLING[name]
    [warning] = giveaways([upload])
    assert warning.startswith(what)


def test_one_telling_shipment_is_found_among_many_fair_ones():
    fair = [kits(shuffled("AB" * 20, seed), first=100 * seed) for seed in range(1, 20)]
    assert giveaways(fair) == []
    assert len(giveaways([*fair, kits("A" * 15 + "B" * 15, first=5000)])) == 1


def test_fewer_than_one_fair_shuffle_in_a_hundred_gets_a_warning():
    marks = {"batch": lambda number, arm: str(number // 10), "expires": lambda number, arm: number // 20}
    stocks = ["AB" * 10, "AAB" * 20, "ABC" * 30] * 200
    warned = [giveaways([kits(shuffled(arms, seed), **marks)]) for seed, arms in enumerate(stocks)]
    assert sum(map(bool, warned)) < len(stocks) / 100
