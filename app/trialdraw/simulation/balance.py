"""How alike the arms are at the end of each trial."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialdraw.design import SITE, Design
from trialdraw.methods.atkinson import MOST_TERMS, count_terms, model_terms
from trialdraw.methods.interface import Floats, Subjects
from trialdraw.simulation.cohort import Arms, Cells, Cohort, Flags

_LOSS_BYTES = 30_000_000


def measure_balance(design: Design, cohort: Cohort, arms: Arms, taken: Flags) -> Iterator[tuple[str, Floats]]:
    """`taken` is (arms, subjects, replicates). Yields each figure's name, and its value in each replicate."""
    combinations = prod(cohort.sizes.values())
    by_stratum = _count_arms(cohort.cells(cohort.sizes), arms, len(taken))
    # With few combinations, one weighted row for each stands in for all of its subjects.
    weights: NDArray[Any] = taken
    if combinations <= cohort.shape[0] and len(design.groups) == len(design.factors):
        cohort, weights = cohort.one_of_each(), by_stratum
    ratio = np.array(design.ratio)[:, None, None]

    def gaps(counts: Floats) -> Floats:
        total: Floats = np.ptp(counts / ratio, axis=0).sum(axis=0)
        return total

    totals = by_stratum.sum(axis=1, keepdims=True)
    margins = [name for name, size in cohort.sizes.items() if name != SITE or size > 1] or [SITE]
    by_level = np.sum([gaps(_count(cohort.cells([name]), weights)) for name in margins], axis=0)
    yield "imbalance.overall", gaps(totals)
    yield "imbalance.marginal", by_level / sum(cohort.sizes[name] for name in margins)
    yield "imbalance.stratum", gaps(by_stratum) / float(combinations)
    for arm, share in zip(design.open_arms, totals / totals.sum(axis=0).clip(1), strict=True):
        yield f"share.{arm.code}", share[0]
    if (terms := count_terms(design, set())) <= MOST_TERMS:
        step = max(1, _LOSS_BYTES // (8 * terms * max(cohort.shape[0], terms)))
        parts = [slice(first, first + step) for first in range(0, cohort.shape[1], step)]
        yield "loss", np.concatenate([_loss(design, _rows(design, cohort, part), weights[..., part]) for part in parts])


def _count_arms(cells: Cells, arms: Arms, width: int) -> Floats:
    """(arms, cells, replicates). A few replicates at a time, so that their counts stay in the cache."""
    counts = np.empty((arms.shape[1], cells.count * width))
    all_enrolled = arms[-1].min() >= 0
    for first in range(0, len(counts), 128):
        part = np.s_[:, first : first + 128]
        some = counts[part[1]]
        places = np.multiply(cells.index[part], width, dtype=np.int32) + arms[part]
        places = (places + np.arange(0, some.size, some.shape[1])).ravel()
        places = places if all_enrolled else places[arms[part].ravel() >= 0]
        some[:] = np.bincount(places, minlength=some.size).reshape(some.shape)
    return np.ascontiguousarray(counts.reshape(-1, cells.count, width).T)


def _count(cells: Cells, weights: NDArray[Any]) -> Floats:
    """(arms, cells, replicates)."""
    if cells.count == 1:
        totals: Floats = weights.sum(axis=1, keepdims=True, dtype=float)
        return totals
    replicates = weights.shape[2]
    places = np.multiply(cells.index, replicates, dtype=np.int64)
    places += np.arange(replicates)
    counts = np.empty((len(weights), cells.count * replicates))
    for arm, weight in enumerate(weights):
        counts[arm] = np.bincount(places.ravel(), weight.ravel(), cells.count * replicates)
    return counts.reshape(len(weights), cells.count, replicates)


def _rows(design: Design, cohort: Cohort, part: slice) -> Floats:
    """(replicates, terms, subjects). Numbers are put on one scale, which leaves the loss as it is."""
    shape = cohort.levels[SITE][:, part].T.shape
    levels = {name: values[:, part].T.ravel().astype(np.int64) for name, values in cohort.levels.items()}
    numbers = {name: values[:, part].T.ravel() for name, values in cohort.numbers.items()}
    numbers = {name: (values - values.mean()) / (values.std() or 1) for name, values in numbers.items()}
    return model_terms(design, Subjects(prod(shape), levels, numbers), set()).reshape(-1, *shape).swapaxes(0, 1)


def _loss(design: Design, rows: Floats, weights: NDArray[Any]) -> Floats:
    """Atkinson's loss: the subjects' worth of information that goes on adjusting for the factors.

    For two equal arms it is a'X(X'X)⁺X'a, with a = ±1. In general it is the same sum over each arm's
    distance from its share, scaled so that complete randomization loses one subject for each term.
    """
    shares = np.array(design.ratio) / sum(design.ratio)
    counts = np.ascontiguousarray(weights.T, dtype=float)
    totals = counts @ np.ones(len(shares))
    squares = (rows * totals[:, None]) @ rows.swapaxes(1, 2)
    leads = rows @ (counts @ (np.eye(len(shares)) - shares))
    # The leads have no part in any direction that the ridge fills.
    fitted = np.linalg.solve(squares + 1e-8 * np.eye(rows.shape[1]), leads)
    loss: Floats = ((leads * fitted).sum(axis=1) / shares).sum(axis=1) / (len(shares) - 1)
    return loss
