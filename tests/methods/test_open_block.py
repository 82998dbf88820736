from collections import Counter

import pytest

from trialdraw.methods.open_block import open_block
from trialdraw.methods.what_if import WhatIf, next_probabilities

EVERY_DRAW = [(2 * step + 1) * 2**63 // 400 for step in range(400)]


@pytest.mark.parametrize(("history", "ratio", "sizes"), [("ABA", [1, 1], [2, 4, 6]), ("AABABAAAB", [2, 1], [3, 6, 9])])
def test_over_the_draws_the_next_arm_has_the_chance_that_an_observer_would_give_it(history, ratio, sizes):
    arms, chance = ["AB".index(arm) for arm in history], 0
    for (start, size, fits), times in Counter(open_block(arms, ratio, sizes, u) for u in EVERY_DRAW).items():
        assert fits
        chance += (
            times / 400 * (size * ratio[0] / sum(ratio) - history[start:].count("A")) / (size - len(history[start:]))
        )
    design = {
        "arms": [{"code": code, "ratio": share} for code, share in zip("AB", ratio, strict=True)],
        "method": {"name": "permuted_blocks", "block_sizes": sizes},
    }
    observed = next_probabilities(WhatIf(design=design, history=[{"arm": arm} for arm in history]))
    assert chance == pytest.approx(observed["A"], abs=0.005)


def test_a_history_that_no_blocks_explain_is_brought_back_to_the_ratio():
    assert open_block([0, 1, 0, 0, 0, 1], [1, 1], [2], 0) == (2, 6, False)
    assert open_block([0, 0, 0, 1, 1, 1], [1, 1], [4], 0) == (6, 4, False)


def test_a_long_history_does_not_underflow():
    assert open_block([0, 0, 1, 1] * 2000 + [0, 0], [1, 1], [4], 0) == (8000, 4, True)
