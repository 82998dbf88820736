"""The ways in which methods turn scores or weights into probabilities. Each row is a replicate."""

import numpy as np
from numpy.typing import NDArray

from trialdraw.methods.interface import Floats, Integers, Unsuitable

DETERMINISTIC = "With a p of 1, whoever knows the earlier allocations can work out the next. Lower it."


def _with_ties(scores: Floats) -> Floats:
    """The highest score that ties with each: 0.1 + 0.2 ties with 0.3."""
    return scores + (1e-9 + 1e-13 * np.abs(scores))


def is_lowest(scores: Floats) -> NDArray[np.bool_]:
    return scores <= _with_ties(scores.min(axis=1, keepdims=True))


def in_proportion(weights: Floats | NDArray[np.bool_]) -> Floats:
    """Even, where every weight is 0."""
    weights = weights.astype(float, copy=False)
    totals = weights.sum(axis=1, keepdims=True)
    return weights / totals if totals.all() else in_proportion(weights + (totals == 0))


def by_places(places: Floats, ratio: Integers) -> Floats:
    """In proportion to the places left. If an imported history has overdrawn an arm, the furthest behind share."""
    if places.min() < 0:
        places = np.where(places.min(axis=1, keepdims=True) < 0, is_lowest(-places / ratio), places)
    return in_proportion(places)


def with_floor(probabilities: Floats, floor: float) -> Floats:
    """Raise any that is below the floor to it. The others give that up, in proportion."""
    raised = np.zeros_like(probabilities, dtype=bool)
    while (low := (probabilities < floor) & ~raised).any():
        raised |= low
        rest = in_proportion(probabilities * ~raised) * (1 - floor * raised.sum(axis=1, keepdims=True))
        probabilities = np.where(raised, floor, rest)
    return probabilities


def best_gets(scores: Floats, p: float) -> Floats:
    """The lowest score gets `p`, and the others share the rest. Tied slots split the ranks that they occupy."""
    others = (1 - p) / (scores.shape[1] - 1)
    best = is_lowest(scores)
    probabilities: Floats = best * ((p - others) / best.sum(axis=1, keepdims=True, dtype=np.int8))
    probabilities += others
    return probabilities


def by_rank(scores: Floats, chances: Floats) -> Floats:
    """Give the lowest score `chances[0]`, and so on up. Tied slots split the ranks that they occupy."""
    highest = _with_ties(scores)
    first = (highest[:, None, :] < scores[:, :, None]).sum(axis=2)
    after_last = (scores[:, None, :] <= highest[:, :, None]).sum(axis=2)
    cumulative = np.concatenate([[0], np.cumsum(chances)])
    # A chain of near ties, whose ends do not tie with each other, would not add up to 1 by itself.
    return in_proportion((cumulative[after_last] - cumulative[first]) / (after_last - first))


def range_after(counts: Floats) -> Floats:
    """The range of the counts, if the subject went to each slot."""
    if counts.shape[1] == 2:  # The usual case, in a third of the time.
        return np.abs(counts - counts[:, ::-1] + 1)
    most, least = counts.max(axis=1, keepdims=True), counts.min(axis=1, keepdims=True)
    last = counts == least
    alone = last.sum(axis=1, keepdims=True, dtype=np.int8) == 1
    ranges: Floats = (counts == most).astype(float) - (last & alone) + (most - least)
    return ranges


def squares_after(counts: Floats) -> Floats:
    """The sum of the counts' squared distances from their mean, if the subject went to each slot."""
    slots = counts.shape[1]
    # In whole numbers until the last step, so that balance gives exactly 0.
    lead = counts - counts.min(axis=1, keepdims=True)
    squares, total = (lead**2).sum(axis=1, keepdims=True), lead.sum(axis=1, keepdims=True)
    after: Floats = (2 * slots * lead + (slots * (squares + 1) - (total + 1) ** 2)) / slots
    return after


def check_p(p: float, slots: int, *, allow_deterministic: bool) -> None:
    """For a method that uses `best_gets`."""
    if p < 1 / slots:
        raise Unsuitable("p", f"Must be at least 1/{slots}, or the worse arms would be favoured.", p)
    if p == 1 and not allow_deterministic:
        reason = 'A p of 1 leaves nothing to chance. If you mean that, add "allow_deterministic": true.'
        raise Unsuitable("p", reason, p)
