import hashlib
import hmac

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.trials import SEED
from trialdraw.methods.draws import SubjectDraws, commitment, draw, pick, to_weights


def test_a_draw_is_the_first_eight_bytes_of_the_hmac():
    assert draw(SEED, "arm", 12) == int(hmac.new(SEED, b"arm:12", hashlib.sha256).hexdigest()[:16], 16)


def test_the_commitment_is_the_seeds_sha256():
    assert commitment(SEED) == "630dcd2966c4336691125448bbb25b4ff412a49c732db2c8abc1b8581bd710dd"


@pytest.mark.parametrize(
    ("weights", "u", "index"),
    [([1, 1], 2**63 - 1, 0), ([1, 1], 2**63, 1), ([0, 5], 0, 1), ([5, 0], 2**64 - 1, 0), ([1, 0, 1], 2**63, 2)],
)
def test_the_pick_is_exact_at_the_edges_and_never_has_no_weight(weights, u, index):
    assert pick(weights, u) == index


@given(st.lists(st.integers(0, 10**12), min_size=2, max_size=6).filter(any), st.integers(0, 2**64 - 1))
def test_the_pick_is_the_first_whose_cumulative_weight_exceeds_the_draw(weights, u):
    index = pick(weights, u)
    assert sum(weights[:index]) <= u * sum(weights) >> 64 < sum(weights[: index + 1])


def test_weights_keep_probabilities_to_twelve_places():
    assert to_weights([1 / 3, 2 / 3]) == [333_333_333_333, 666_666_666_667]


@pytest.mark.parametrize("label", ["arm", "slot", "kit"])
def test_a_method_cannot_look_at_the_draw_that_picks_the_arm(label):
    with pytest.raises(ValueError, match="reserved"):
        SubjectDraws(lambda _: 0, lambda _: -1).choose(label, 2)
