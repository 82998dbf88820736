import pytest

from tests.support.servers import fault, ok
from tests.support.trials import LIST, arms, design


def ask(server, method, history, newcomer=None, **changes):
    earlier = [{"arm": item} if isinstance(item, str) else item for item in history]
    body = {"design": design(**{"factors": [], "method": method} | changes), "history": earlier, "next": newcomer or {}}
    return server.caller().post("/methods/probabilities", body)


def blocks(*sizes):
    return {"name": "permuted_blocks", "block_sizes": sizes}


@pytest.mark.parametrize(
    ("method", "history", "changes", "expected"),
    [
        ({"name": "adaptive_coin"}, "A" * 16 + "B" * 14, {}, [14 / 30, 16 / 30]),
        (blocks(4), "ABBAA", {}, [1 / 3, 2 / 3]),
        (blocks(4, 6), "", {}, [0.5, 0.5]),
        (blocks(4, 6), [{"arm": "A", "block_size": 6}, "A"], {}, [0.25, 0.75]),
        # AA starts a block of four 1 time in 6, and one of six 1 in 5. Only the larger has an A left.
        (blocks(4, 6), "AA", {}, [6 / 11 / 4, 1 - 6 / 11 / 4]),
        (blocks(4, 6), "AAAB", {}, [0, 1]),
        (blocks(3), "AAB", {"arms": arms(1, 1, 1)}, [0, 1 / 3, 2 / 3]),
        (blocks(6), "AAAB", {"arms": arms(1, 1, 1)}, [0, 0, 1]),
        ({"name": "big_stick"}, "AAAAAAB", {"arms": arms(1, 1, 1)}, [0, 0, 1]),
        ({"name": "efron"}, "AA", {"arms": arms(2, 1)}, [1 / 3, 2 / 3]),
        ({"name": "efron"}, [{"arm": "A", "slot": 1}] * 2, {"arms": arms(2, 1)}, [7 / 12, 5 / 12]),
        ({"name": "efron"}, "CCA", {"arms": [*arms(1, 1), {"code": "C", "open": False}]}, [1 / 3, 2 / 3, 0]),
        ({"name": "efron"}, [{"arm": "a", "outcome": {"value": 1}}], {}, [1 / 3, 2 / 3]),
    ],
)
def test_the_next_subjects_probabilities(server, method, history, changes, expected):
    probabilities = ok(ask(server, method, history, **changes))["probabilities"]
    assert probabilities == pytest.approx(dict(zip("ABC", expected, strict=False)))


def test_sites_match_as_they_do_live(server):
    history = [{"arm": "A", "site": "north"}, {"arm": "B", "site": "south"}]
    answer = ok(ask(server, {"name": "zelen", "limit": 1}, history, {"site": " North"}))
    assert answer == {"probabilities": {"A": 0, "B": 1}}


@pytest.mark.parametrize(
    ("method", "history", "newcomer", "field"),
    [
        (blocks(4), "AZ", None, "history.1.arm"),
        (blocks(4), [{"arm": "A", "slot": 1}], None, "history.0.slot"),
        (blocks(4), [{"arm": "A", "block_size": 6}], None, "history.0.block_size"),
        (blocks(4), [{"arm": "A", "factors": {"sex": "F"}}], None, "history.0.factors.sex"),
        (blocks(4), "", {"factors": {"sex": "F"}}, "next.factors.sex"),
        (LIST, "", None, "design.method.name"),
    ],
)
def test_a_fault_in_the_question_is_named(server, method, history, newcomer, field):
    assert fault(ask(server, method, history, newcomer))["field"] == field
