import numpy as np
import pytest

from trialdraw.analysis import Invalid, calculate

AGES = [48, 55, 61, 66]


def versions(rng, sizes, means, sds):
    samples = [rng.normal(mean, sd, n) for n, mean, sd in zip(sizes, means, sds, strict=True)]
    return [{"n": len(sample), "mean": sample.mean(), "sd": sample.std(ddof=1)} for sample in samples]


def original(rng, sizes, sds):
    drawn = versions(rng, sizes, [10 + 0.2 * (age - 48) for age in AGES], sds)
    return calculate("chow-shao", {"versions": [v | {"covariates": [x]} for v, x in zip(drawn, AGES, strict=True)]})


def coverage(answers, name, truth):
    return np.mean([answer[name][0] < truth < answer[name][1] for answer in answers])


def test_a_shift_can_be_masked_by_a_wider_spread():
    question = {"versions": [{"n": 50, "mean": 10, "sd": 4}, {"n": 50, "mean": 11, "sd": 4.4}]}
    (moved,) = calculate("sensitivity-index", question)["amendments"]
    assert [moved["shift"], moved["sd_ratio"], moved["index"]] == pytest.approx([1, 1.1, 1])


@pytest.mark.parametrize(("mean", "index"), [(0, None), (0.1, pytest.approx(10))])
def test_an_original_mean_that_could_be_zero_leaves_the_index_unbounded(mean, index):
    question = {"versions": [{"n": 20, "mean": mean, "sd": 1}, {"n": 20, "mean": 1, "sd": 1}]}
    (moved,) = calculate("sensitivity-index", question)["amendments"]
    assert (moved["index"], moved["index_ci"]) == (index, None)


def test_the_intervals_of_a_shift_cover_as_often_as_they_claim():
    rng = np.random.default_rng(1)
    questions = [{"versions": versions(rng, [60, 40], [10, 9], [4, 6])} for _ in range(2000)]
    answers = [calculate("sensitivity-index", question)["amendments"][0] for question in questions]
    for name, truth in ("shift", -1), ("sd_ratio", 1.5), ("index", 0.9 / 1.5):
        assert np.median([answer[name] for answer in answers]) == pytest.approx(truth, rel=0.05)
        assert coverage(answers, f"{name}_ci", truth) == pytest.approx(0.95, abs=0.015)


def test_the_original_mean_is_recovered_where_pooling_misses_it():
    rng = np.random.default_rng(2)
    answers = [original(rng, [3, 2, 3, 2], [2] * 4) for _ in range(2000)]
    assert answers[0]["degrees_of_freedom"] == 6
    assert np.mean([answer["estimate"] for answer in answers]) == pytest.approx(10, abs=0.07)
    assert np.mean([answer["pooled_mean"] for answer in answers]) > 11.5
    assert coverage(answers, "t_interval", 10) == pytest.approx(0.95, abs=0.015)


def test_only_the_large_sample_interval_covers_when_variances_differ():
    rng = np.random.default_rng(3)
    answers = [original(rng, [100] * 4, [6, 2, 2, 1]) for _ in range(2000)]
    assert coverage(answers, "large_sample_interval", 10) == pytest.approx(0.95, abs=0.015)
    assert coverage(answers, "t_interval", 10) < 0.85


@pytest.mark.parametrize(("second", "words"), [([48], "must differ between versions"), ([50, 1], "Give as many")])
def test_covariates_that_cannot_link_the_versions_are_refused(second, words):
    version = {"n": 9, "mean": 1, "sd": 1}
    with pytest.raises(Invalid, match=words):
        calculate("chow-shao", {"versions": [version | {"covariates": x} for x in ([48], second)]})
