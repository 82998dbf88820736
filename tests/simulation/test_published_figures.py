from math import hypot

import pytest

from tests.support.trials import arms, design
from trialdraw.simulation import simulate

# The exact chance that two arms differ by at most one, for n from 2 to 10 (Wei, 1977).
BALANCED = {
    "complete": [0.5, 0.75, 0.375, 0.625, 0.3125, 0.5469, 0.2734, 0.4922, 0.2461],
    "efron": [0.6667, 0.8889, 0.5926, 0.8395, 0.5597, 0.8121, 0.5414, 0.7950, 0.5300],
    "adaptive_coin": [1, 1, 0.6667, 0.9167, 0.55, 0.8389, 0.4794, 0.7748, 0.4304],
}
# Simulated with the R package carat 2.2.1: (mean, se, sd) of the imbalance overall, by level and by stratum.
CARAT = {
    ("pocock_simon", 200): [(0.94636, 0.005026, 1.12386), (1.19961, 0.001644, 0.36758), (1.29323, 0.000635, 0.14204)],
    ("hu_hu", 200): [(0.854, 0.004832, 1.08036), (1.48905, 0.001908, 0.42663), (0.94195, 0.000499, 0.11169)],
    ("stratified_permuted_blocks", 200): [
        (5.66188, 0.019514, 4.36338),
        (3.22357, 0.004534, 1.01373),
        (0.67817, 0.000364, 0.08128),
    ],
    ("stratified_efron_coin", 200): [
        (5.79384, 0.019999, 4.47195),
        (3.2894, 0.004698, 1.05059),
        (0.67197, 0.000383, 0.08571),
    ],
    ("atkinson_da_optimal", 200): [
        (5.0167, 0.027586, 3.90119),
        (3.99973, 0.007972, 1.12747),
        (1.34983, 0.001001, 0.14157),
    ],
    ("pocock_simon", 500): [(0.94716, 0.005044, 1.12781), (1.20016, 0.001638, 0.36619), (2.09178, 0.000995, 0.22239)],
    ("hu_hu", 500): [(0.8948, 0.004906, 1.0969), (1.54291, 0.001967, 0.43989), (1.12211, 0.000599, 0.13387)],
    ("stratified_permuted_blocks", 500): [
        (5.59444, 0.019216, 4.2969),
        (3.17671, 0.004466, 0.99855),
        (0.66645, 0.00036, 0.08049),
    ],
    ("stratified_efron_coin", 500): [
        (6.18, 0.021057, 4.70841),
        (3.49024, 0.004987, 1.11508),
        (0.70991, 0.000409, 0.09137),
    ],
    ("atkinson_da_optimal", 500): [
        (8.0412, 0.043714, 6.18215),
        (6.35488, 0.01264, 1.7876),
        (2.18883, 0.001575, 0.22274),
    ],
}
FACTORS = [{"name": name, "levels": list(range(size))} for name, size in zip("abcd", (2, 2, 3, 5), strict=True)]
HU_HU = {"weights": dict.fromkeys("abcd", 0.125), "overall_weight": 0.2, "stratum_weight": 0.3}
AS_WE_NAME_IT = {
    "pocock_simon": ({"name": "minimization", "p": 0.85}, []),
    "hu_hu": ({"name": "minimization", "p": 0.85, **HU_HU}, []),
    "stratified_permuted_blocks": ({"name": "permuted_blocks", "block_sizes": [4]}, list("abcd")),
    "stratified_efron_coin": ({"name": "efron", "p": 0.85}, list("abcd")),
    "atkinson_da_optimal": ({"name": "atkinson", "ordered": list("abcd")}, []),
}


@pytest.mark.parametrize("name", BALANCED)
def test_the_chance_of_balance_is_the_exact_one(name):
    result = simulate(design(arms=arms(1, 1), factors=[], method={"name": name}), subjects=10, replicates=400_000)
    # Four standard errors, at their largest.
    assert result.balanced == pytest.approx([1, *BALANCED[name]], abs=4 * 0.5 / 400_000**0.5)


@pytest.mark.parametrize(("name", "subjects"), CARAT)
def test_the_balance_is_carats(name, subjects):
    method, strata = AS_WE_NAME_IT[name]
    result = simulate(design(factors=FACTORS, strata=strata, method=method), subjects=subjects, replicates=12_000)
    for (_, ours), (mean, se, sd) in zip(result.imbalance, CARAT[name, subjects], strict=True):
        assert ours.mean == pytest.approx(mean, abs=3.5 * hypot(se, ours.se))
        assert ours.sd == pytest.approx(sd, rel=0.05)
