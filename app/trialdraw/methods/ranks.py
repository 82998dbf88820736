"""Probabilities by rank, with ties shared."""

import numpy as np

from trialdraw.methods.interface import Floats

TIE = 1e-9
"""Scores this close, relative to their size, are equal: 0.1 + 0.2 ties with 0.3."""


def best_gets(p: float, slots: int) -> Floats:
    """The first rank gets `p`, and the others share the rest."""
    return np.array([p, *[(1 - p) / (slots - 1)] * (slots - 1)])


def by_rank(scores: Floats, chances: Floats) -> Floats:
    """Give the lowest score `chances[0]`, and so on up. Tied slots split the ranks that they occupy."""
    tolerance = TIE * np.maximum(1, np.abs(scores))[:, :, None]
    lead = scores[:, :, None] - scores[:, None, :]
    first = (lead > tolerance).sum(axis=2)
    after_last = (lead >= -tolerance).sum(axis=2)
    cumulative = np.concatenate([[0], np.cumsum(chances)])
    shares: Floats = (cumulative[after_last] - cumulative[first]) / (after_last - first)
    # A chain of near ties, whose ends do not tie with each other, would not add up to 1.
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
