import numpy as np
import pytest

from tests.analysis.trials import design, rows
from trialdraw.analysis.live import take_look
from trialdraw.methods.registry import build_method
from trialdraw.problems import Conflict
from trialdraw.simulation.look_rerandomization import rerandomize_look


def p_values(designs, data):
    methods = {version: build_method(one) for version, one in enumerate(designs, 1)}
    return [one.p for one in rerandomize_look(methods, data, take_look(designs[-1], data), replicates=8000)]


def pairs(arms, count, **about):
    """Blocks of two, in each of which the second arm does better."""
    return [row for i in range(count) for row in rows(arms[0], [i], **about) + rows(arms[1], [2 * i + 1], **about)]


def test_blocks_of_two_give_the_sign_test_through_amendments():
    assert p_values([design()], pairs("AB", 4)) == pytest.approx([1 / 16], abs=0.01)
    versions = [
        design(arms="ABc", more={"method": design().method}),
        design(size=300, arms="AbC", more={"method": design().method}),
    ]
    data = pairs("AB", 4) + pairs("AC", 3, design_version=2, period=1)
    assert p_values(versions, data) == pytest.approx([1 / 16, 1 / 8], abs=0.01)


def test_a_response_adaptive_method_learns_each_outcome_when_the_real_one_did():
    urn = design("binary", more={"method": {"name": "play_the_winner"}})

    def data(*known_after):
        return rows("B", [1], known_after=known_after[0]) + rows("A", [0], known_after=known_after[1])

    # Only B then A is as good, and A then B as likely: given that both arms have one, the order is even.
    methods, found = {1: build_method(urn)}, take_look(urn, data(1, 2))
    prompt, late = (rerandomize_look(methods, data(first, 2), found, replicates=8000)[0] for first in (1, 2))
    assert np.array([prompt.replicates, late.replicates]) / 8000 == pytest.approx([1 / 3, 1 / 2], abs=0.02)
    assert prompt.p == pytest.approx(0.5, abs=0.03)
    with pytest.raises(Conflict, match="when each of them came in"):
        rerandomize_look(methods, data(None, None), found)


def test_survival_is_tested_by_the_log_rank_and_a_list_is_refused():
    data = [row for i in range(4) for row in rows("A", [(1 + i, 1)]) + rows("B", [(9 + i, 1)])]
    assert p_values([design("survival")], data) == pytest.approx([1 / 16], abs=0.01)
    with pytest.raises(Conflict, match="from a list"):
        p_values([design("survival", more={"method": {"name": "list"}})], data)
