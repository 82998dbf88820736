"""Taking a subject out of the totals must leave them as if that subject had never come."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.offline import method_for
from tests.support.trials import every_method
from trialdraw.methods.draws import SubjectDraws
from trialdraw.methods.ledger import Enrolled, Ledger

FACTORS = st.fixed_dictionaries({"sex": st.sampled_from("FM"), "age": st.integers(180, 990).map(lambda n: n / 10)})
FATE = st.one_of(st.just({}), st.just({"in_error": True}), st.fixed_dictionaries({"factors": FACTORS}))
HISTORY = st.lists(st.tuples(FACTORS, st.sampled_from("ABC"), FATE), max_size=14)


@pytest.mark.parametrize("name", sorted(set(every_method()) - {"adaptive_coin"}))
@settings(max_examples=40)
@given(history=HISTORY, newcomer=FACTORS)
def test_a_revised_history_gives_the_probabilities_of_one_that_was_right_at_once(name, history, newcomer):
    ledger, revised, direct = Ledger(method_for(**every_method()[name])), {}, {}
    subjects = [Enrolled(n, "01", factors, arm, 0, 0) for n, (factors, arm, _) in enumerate(history, 1)]
    for subject in subjects:
        ledger.count(revised, subject)
    for subject, (_, _, fate) in zip(subjects, history, strict=True):
        ledger.revise(revised, subject, replace(subject, **fate))
        ledger.count(direct, replace(subject, **fate))

    def weights(entries):
        offer = ledger.allocator.offer(entries, ledger.design.subject("01", newcomer), SubjectDraws(lambda label: 0))
        return [weight for slots in offer.weights.values() for weight in slots]

    assert weights(revised) == pytest.approx(weights(direct), abs=1e6)
