"""The re-randomization test: run the trial's own method again on its own subjects, whose outcomes stay as they were."""

from collections.abc import Callable, Mapping
from math import nan, sqrt

import numpy as np
from pydantic import BaseModel, Field

from trialdraw.design import Design, Factor
from trialdraw.methods.interface import Floats
from trialdraw.methods.registry import build_without_list
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.simulation.cohort import Arms, Outcomes, Respond, fixed
from trialdraw.simulation.engine import Progress
from trialdraw.simulation.inputs import DesignSource, RowSource, read_design, read_subjects
from trialdraw.simulation.plan import plan_for
from trialdraw.simulation.population import Sample
from trialdraw.validation import fold, match

_OUTCOME = Factor(name="outcome", type="number")
_KNOWN_AFTER = Factor(name="known_after", type="number", minimum=1, maximum=1e9)


class Comparison(BaseModel):
    arm: str
    control: str
    estimate: float = Field(description="The arm's mean outcome, less the control's.")
    p: float = Field(description="One-sided, for the arm being better.")
    p_two_sided: float
    se: float = Field(description="The Monte Carlo error of `p`.")
    replicates: int = Field(description="Those in which both arms had an outcome.")


def rerandomize(
    design: DesignSource,
    data: RowSource,
    *,
    replicates: int = 10_000,
    seed: int | str = 1,
    columns: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> list[Comparison]:
    """Test that no arm changes any subject's outcome. `data` has factors, arm and outcome, in order of enrolment.

    For a response-adaptive method it also has `known_after`: how many had been enrolled when the outcome came in.
    """
    design = read_design(design)
    codes = [arm.code for arm in design.open_arms]
    readers: dict[str, Callable[[str], float]] = {
        "arm": lambda cell: codes.index(match("arm", cell, codes, what="an open arm")),
        "outcome": _number,
    }
    method = build_without_list(design)
    if method.outcome_types:
        readers["known_after"] = lambda cell: _number(cell, _KNOWN_AFTER)
    with faults_under("data"):
        subjects, values = read_subjects(method, data, columns or {}, readers)
        outcomes = np.array(values["outcome"], dtype=float)
        respond = _as_they_came(design, outcomes, np.array(values["known_after"])) if method.outcome_types else None
    observed = _differences(design, np.array(values["arm"], np.int8)[:, None], outcomes)
    if lacking := [code for code, difference in zip(codes, observed[:, 0], strict=True) if np.isnan(difference)]:
        arm = codes[design.control] if codes[design.control] in lacking else lacking[0]
        raise Invalid(Fault("data.outcome", f"Nobody on arm {arm} has one, so there is nothing to compare."))

    sample = Sample.of(design, subjects, in_order=True)
    plan = plan_for(
        design, sample, own_outcomes=bool(respond), subjects=len(subjects), replicates=replicates, seed=seed
    )
    sign = -1 if design.outcomes and design.outcomes[0].better == "lower" else 1
    tie = 1e-9 * np.nanstd(outcomes)
    # The trial that really happened counts as one of the replicates, which keeps the test exact.
    counts = np.ones((3, len(codes)), np.int64)
    for batch in range(plan.batches):
        run = plan.start(batch, respond)[0].advance(progress=plan.within(batch, progress))
        again = _differences(design, run.arms, outcomes)
        counts += np.sum(
            [sign * (again - observed) >= -tie, abs(again) >= abs(observed) - tie, ~np.isnan(again)], axis=2
        )
    return [
        Comparison(
            arm=code,
            control=codes[design.control],
            estimate=observed[arm, 0],
            p=better / usable,
            p_two_sided=further / usable,
            se=sqrt(better / usable * (1 - better / usable) / usable),
            replicates=usable - 1,
        )
        for arm, (code, (better, further, usable)) in enumerate(zip(codes, counts.T.tolist(), strict=True))
        if arm != design.control
    ]


def _number(cell: str, column: Factor = _OUTCOME) -> float:
    return nan if fold(cell) in ("", "na", "nan") else float(column.read(cell))


def _as_they_came(design: Design, outcomes: Floats, known_after: Floats) -> Respond:
    """Each replicate's method learns each outcome when the real one did, and never one that is absent."""
    known, kind = ~np.isnan(outcomes), design.outcomes[0].type
    if kind == "survival":
        raise Invalid(Fault("outcome", "This test compares means, and the method adapts to survival times."))
    in_time = (known_after > np.arange(len(known))) & (known_after % 1 == 0)
    faults = {
        "outcome": (known & ~np.isin(outcomes, [0, 1]) & (kind == "binary"), "Must be 0 or 1"),
        "known_after": (known & ~in_time, "Give the number enrolled by then, this subject included"),
    }
    for column, (wrong, message) in faults.items():
        if wrong.any():
            raise Invalid(Fault(column, f"{message}. Check subject {wrong.argmax() + 1}."))
    due = np.where(known, known_after, len(known) + 1).astype(int)
    return fixed(Outcomes._make(x[:, None] for x in (np.nan_to_num(outcomes), np.ones_like(known), ~known, due)))


def _differences(design: Design, arms: Arms, outcomes: Floats) -> Floats:
    """(arms, replicates): each arm's mean less the control's, or NaN if either has no outcome."""
    known = ~np.isnan(outcomes)
    arms, values = arms[known], outcomes[known] - outcomes[known][:1]
    with np.errstate(invalid="ignore"):
        means = np.array([values @ (arms == arm) / (arms == arm).sum(axis=0) for arm in range(len(design.ratio))])
    differences: Floats = means - means[design.control]
    return differences
