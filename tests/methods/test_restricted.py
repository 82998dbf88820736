import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.offline import OfflineTrial, method_for
from tests.support.trials import arms
from trialdraw.problems import Invalid

RATIOS = st.sampled_from([(1, 1), (1, 1, 1), (2, 1), (1, 3, 2)])


def furthest_behind(counts, ratio):
    sets = [count / share for count, share in zip(counts, ratio, strict=True)]
    return [done == min(sets) for done in sets]


def big_stick(counts, ratio, limit):
    after = [[count + (slot == candidate) for slot, count in enumerate(counts)] for candidate in range(len(counts))]
    within = [max(each) - min(each) <= limit for each in after]
    return within if any(within) else furthest_behind(counts, [1] * len(counts))


def block_urn(counts, ratio, limit):
    sets = min(count // share for count, share in zip(counts, ratio, strict=True))
    balls = [share * (limit + sets) - count for count, share in zip(counts, ratio, strict=True)]
    return balls if min(balls) >= 0 else furthest_behind(counts, ratio)


def efron(counts, ratio, p):
    rest, tied = (1 - p) / (len(counts) - 1), counts.count(min(counts))
    return [(p + (tied - 1) * rest) / tied if count == min(counts) else rest for count in counts]


def adaptive_coin(counts, ratio, rho):
    return [counts[1] ** rho, counts[0] ** rho]


def urn(counts, ratio, alpha, beta):
    return [alpha + beta * (sum(counts) - count) for count in counts]


DEFINITIONS = {
    "big_stick": (big_stick, {"limit": st.integers(1, 4)}),
    "zelen": (big_stick, {"limit": st.integers(1, 4)}),
    "block_urn": (block_urn, {"limit": st.integers(1, 3)}),
    "efron": (efron, {"p": st.floats(0.5, 0.99)}),
    "adaptive_coin": (adaptive_coin, {"rho": st.floats(0, 40)}),
    "urn": (urn, {"alpha": st.sampled_from([0, 0.5, 2]), "beta": st.sampled_from([0, 1, 2.5])}),
    "complete": (lambda counts, ratio: ratio, {}),
}


@pytest.mark.parametrize("name", DEFINITIONS)
@given(data=st.data(), imported=st.integers(0, 7), sites=st.lists(st.sampled_from("PQ"), min_size=10, max_size=40))
def test_it_agrees_with_its_definition_even_after_a_lopsided_import(name, data, imported, sites):
    definition, choices = DEFINITIONS[name]
    ratio = (1, 1) if name == "adaptive_coin" else data.draw(RATIOS)
    parameters = data.draw(st.fixed_dictionaries(choices))
    trial = OfflineTrial(arms=arms(*ratio), factors=[], method={"name": name, **parameters})
    for _ in range(imported):
        trial.place("A", "P")
    history = [("P", 0)] * imported
    slots = len(ratio) if name in ("block_urn", "complete") else sum(ratio)
    for site in sites:
        counted = [slot for where, slot in history if where == site or name != "zelen"]
        weights = definition([counted.count(slot) for slot in range(slots)], ratio, **parameters)
        probabilities, slot = trial.slots(site)
        expected = [weight / sum(weights) if any(weights) else 1 / slots for weight in weights]
        assert probabilities == pytest.approx(expected, abs=1e-11)
        history.append((site, slot))


@pytest.mark.parametrize(
    ("changes", "method", "reason"),
    [
        ({"arms": arms(2, 1)}, {"name": "adaptive_coin"}, "two arms in an equal ratio"),
        ({"arms": arms(1, 1, 1)}, {"name": "adaptive_coin"}, "two arms in an equal ratio"),
        ({}, {"name": "efron", "p": 1}, "allow_deterministic"),
        ({}, {"name": "efron", "p": 0.4}, "at least 1/2"),
        ({}, {"name": "frane", "p": 1}, "allow_deterministic"),
        ({}, {"name": "big_stick", "limit": 0}, "limit"),
        ({"arms": arms(100, 99)}, {"name": "urn"}, "adds up to 100"),
        ({"factors": []}, {"name": "frane"}, "needs a factor"),
        ({"factors": []}, {"name": "marginal_urn"}, "needs a factor"),
        ({"factors": [{"name": "age", "type": "number"}]}, {"name": "marginal_urn"}, "cutpoints"),
        ({}, {"name": "atkinson", "ordered": ["height"]}, "not a factor"),
        ({"factors": [{"name": "town", "levels": list(range(61))}]}, {"name": "atkinson"}, "61 terms"),
    ],
)
def test_a_design_that_a_method_cannot_serve_is_refused_with_the_reason(changes, method, reason):
    with pytest.raises(Invalid, match=reason):
        method_for(method=method, **changes)


@pytest.mark.parametrize(
    ("method", "open_label", "count"),
    [
        ({"name": "zelen"}, True, 1),
        ({"name": "zelen"}, False, 0),
        ({"name": "big_stick"}, True, 0),
        ({"name": "block_urn", "limit": 1}, False, 1),
        ({"name": "efron", "p": 1, "allow_deterministic": True}, False, 1),
    ],
)
def test_what_is_easy_to_guess_gets_a_warning(method, open_label, count):
    assert len(method_for(method=method).warnings(open_label=open_label)) == count
