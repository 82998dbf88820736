from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.offline import OfflineTrial, method_for
from tests.support.trials import arms
from trialdraw.methods.draws import draw
from trialdraw.problems import Invalid


def blocks(*sizes):
    return {"name": "permuted_blocks", "block_sizes": list(sizes)}


@given(
    ratio=st.sampled_from([(1, 1), (2, 1), (1, 1, 1), (3, 1, 2)]),
    multiples=st.lists(st.integers(1, 4), min_size=1, max_size=3),
    seed=st.binary(min_size=32, max_size=32),
    sites=st.lists(st.sampled_from("PQR"), min_size=10, max_size=60),
)
def test_it_agrees_with_taking_cards_from_each_stratums_deck(ratio, multiples, seed, sites):
    sizes = [multiple * sum(ratio) for multiple in multiples]
    trial = OfflineTrial(seed, arms=arms(*ratio), factors=[], strata=["site"], method=blocks(*sizes))
    decks = {site: [] for site in sites}
    for sequence, site in enumerate(sites, 1):
        deck = decks[site]
        if not deck:
            multiple = multiples[draw(seed, "block", sequence) * len(sizes) >> 64]
            deck += [arm["code"] for arm in arms(*ratio) for _ in range(arm["ratio"] * multiple)]
        offer, choice = trial.enrol(site)
        expected = {arm: deck.count(arm) / len(deck) for arm in offer.weights}
        assert {arm: weight / 1e12 for arm, [weight] in offer.weights.items()} == pytest.approx(expected)
        deck.remove(choice.arm)


def test_a_closed_arm_has_no_place_in_a_block():
    trial = OfflineTrial(arms=[*arms(1, 1), {"code": "C", "open": False}], factors=[], method=blocks(4))
    assert Counter(trial.enrol()[1].arm for _ in range(8)) == {"A": 4, "B": 4}


def test_a_size_that_cannot_hold_the_ratio_is_refused():
    with pytest.raises(Invalid, match="multiple of 3"):
        method_for(arms=arms(2, 1), method=blocks(6, 4))


@pytest.mark.parametrize(
    ("sizes", "strata", "open_label", "warning"),
    [
        ([2], [], False, "as small as they can be"),
        ([4, 6], ["site"], True, "small blocks by site"),
        ([8], [], True, "one block size"),
        ([4, 6], ["site"], False, None),
        ([8, 12], ["site"], True, None),
    ],
)
def test_blocks_that_are_easy_to_guess_get_a_warning(sizes, strata, open_label, warning):
    warnings = method_for(method=blocks(*sizes), strata=strata).warnings(open_label=open_label)
    assert [warning in text for text in warnings] == ([True] if warning else [])
