"""What a simulated trial finds once every outcome is in."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.scores import Data, Strata
from trialdraw.analysis.trial_test import planned_correlation, start_test
from trialdraw.analysis.verdicts import Timing
from trialdraw.design.analysis import Analysis, Outcome
from trialdraw.simulation.engine import Run


def measure_outcomes(outcome: Outcome, run: Run) -> Iterator[tuple[str, NDArray[Any]]]:
    """The test is the design's own, at a single look, in the whole population."""
    design, (value, event, missing, _), enrolled = run.method.design, run.outcomes, run.arms >= 0
    if outcome.type == "binary":
        yield "successes", (enrolled & (value == (outcome.better == "higher"))).sum(axis=0)

    plan = Analysis(**design.plan.model_dump(include={"alpha", "control", "test", "margin"}))
    family = Family(plan, outcome, [arm.code for arm in design.open_arms])
    strata = 2 * run.cohort.cells(design.plan.stratify_by or []).index.astype(np.int32)
    data = Data(run.arms.T.clip(0), strata.T, (enrolled & ~missing).T, value.T, event.T)
    z = Strata(family, data).scores(family.null).z
    verdict = start_test(family, len(z), planned_correlation(design)).look(z, None, Timing(1, 1, last=True))
    yield "reject", verdict.rejected.any(axis=1)
