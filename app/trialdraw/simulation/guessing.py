"""How well the next arm can be guessed, and what that and a time trend do to a test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trialdraw.design import Design
from trialdraw.methods.interface import Floats, Integers
from trialdraw.simulation.cohort import Cells, Flags, Table


@dataclass(frozen=True)
class Watch:
    """What someone learns who counts the arms within each cell."""

    behind: Flags
    """(arms, subjects, replicates): the arms that were furthest behind when the subject came."""
    balanced: Integers
    """After each subject, the replicates in which the subject's cell had its arms within one of each other."""


def watch(design: Design, cells: Cells, taken: Flags) -> Watch:
    ratio = np.array(design.ratio, dtype=float)[:, None]
    table = Table(cells, len(ratio))
    result = Watch(np.empty_like(taken), np.empty(taken.shape[1], np.int64))
    is_even = (ratio == 1).all()
    for step in range(taken.shape[1]):
        counts = table.read(step).T
        sets = counts if is_even else counts / ratio
        np.equal(sets, sets.min(axis=0), out=result.behind[:, step])
        counts += taken[:, step]
        table.write()
        result.balanced[step] = np.count_nonzero(np.ptp(counts if is_even else counts / ratio, axis=0) <= 1 + 1e-9)
    return result


def correct_guesses(behind: Flags, taken: Flags, sizes: Integers) -> Floats:
    """The guesser names the arm that is furthest behind. A tie counts as the chance of picking right from it."""
    ties = behind.sum(axis=0, dtype=np.int8)
    right = (behind & taken).any(axis=0)
    total = np.sum([how_many(right & (ties == tied)) / tied for tied in range(1, len(taken) + 1)], axis=0)
    share: Floats = total / sizes.clip(1)
    return share


def how_many(flags: NDArray[np.bool_] | NDArray[np.int8]) -> Floats:
    """Sums over subjects."""
    counts: Floats = flags.sum(axis=-2, dtype=np.int32).astype(float)
    return counts


def false_positives(
    design: Design, behind: Flags, taken: Flags, rng: np.random.Generator, *, selection_bias: float, time_trend: float
) -> Iterator[tuple[str, Flags]]:
    """Whether an analysis of variance finds a difference between arms that have none.

    Outcomes are normal, with a standard deviation of 1. The site that guesses sends a subject who will do better
    by `selection_bias` when it expects an experimental arm, and worse when it expects the control. Under the
    trend, the mean rises evenly by `time_trend` from the first subject to the last.
    """
    control = design.control
    lean = np.delete(behind, control, axis=0).any(axis=0).view(np.int8) - behind[control].view(np.int8)
    trend = np.linspace(0, time_trend, taken.shape[1])
    counts = how_many(taken)
    trend_squares = np.append(0, np.cumsum(trend**2))[counts.sum(axis=0).astype(int)]
    shifts: dict[str, tuple[Floats, Floats | float]] = {
        "unbiased": (np.zeros_like(counts), 0.0),
        "selection_bias": (selection_bias * how_many(lean * taken), selection_bias**2 * how_many(lean != 0)),
        "time_trend": (np.einsum("s,asr->ar", trend, taken), trend_squares),
    }
    alpha = 2 * design.analysis.alpha if design.analysis else 0.05
    for name, (sums, squares) in shifts.items():
        yield f"type_i_error.{name}", _rejects(counts, sums, squares, alpha, rng)


def _rejects(counts: Floats, sums: Floats, squares: Floats | float, alpha: float, rng: np.random.Generator) -> Flags:
    """Given the shifts in the means, both sums of squares are noncentral χ², so no outcome need be drawn."""
    from scipy.special import fdtri

    arms, subjects = len(counts), counts.sum(axis=0)
    testable = counts.all(axis=0) & (subjects > arms)
    subjects = subjects.clip(arms + 1)
    sizes, size_of = np.unique(subjects, return_inverse=True)
    explained = (sums**2 / counts.clip(1)).sum(axis=0)
    between = rng.noncentral_chisquare(arms - 1, (explained - sums.sum(axis=0) ** 2 / subjects).clip(0))
    within = rng.noncentral_chisquare(subjects - arms, (squares - explained).clip(0))
    critical = fdtri(arms - 1, sizes - arms, 1 - alpha)[size_of]
    rejects: Flags = (between / (arms - 1) > critical * within / (subjects - arms)) & testable
    return rejects
