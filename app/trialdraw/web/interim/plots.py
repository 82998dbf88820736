"""The closed report's plots."""

from math import isfinite

from trialdraw.analysis.live.findings import Comparison, Curve, Findings
from trialdraw.analysis.pooled_test import schedule
from trialdraw.analysis.trial_test import planned_correlation
from trialdraw.design import Design
from trialdraw.web.plots import Axis, Line, Plot, Point, series

_HIGHEST_BOUND = 6  # An early O'Brien-Fleming bound would flatten the rest.


def path_plot(comparison: Comparison, activated: Design) -> Plot | None:
    def along(figure: str) -> list[Point]:
        found = ((point.information, getattr(point, figure)) for point in comparison.path)
        return [(x, y) for x, y in found if x is not None and y is not None]

    if not (path := along("z")):
        return None
    highest = max(_HIGHEST_BOUND, *(z for _, z in path))
    efficacy, planned = (
        [(x, z) for x, z in line if z <= highest] for line in (along("efficacy_bound"), _planned(activated))
    )
    lines = [
        Line("Planned bound", planned, "faint", dots=True),
        Line("Efficacy bound", efficacy, "good", dots=True),
        Line("Futility bound", along("futility_bound"), "grave", dots=True),
        Line("z", path, dots=True),
        Line("Adjusted z", along("adjusted_z"), "1", dots=True),
    ]
    described = f"The z of arm {comparison.arm} at each look, against its bounds. The table has the figures."
    return Plot.of(described, lines, x="Information", y="z")


def survival_plot(findings: Findings, place: int, names: dict[str, str]) -> Plot | None:
    """`place` is the outcome's among the design's."""
    curves = [(index, arm.code, arm.outcomes[place].curve) for index, arm in enumerate(findings.arms)]
    lines = [Line(names[code], _steps(curve), series(index)) for index, code, curve in curves if curve]
    if not lines:
        return None
    times = Axis.over((line.points[-1][0] for line in lines), "Time from randomization")
    return Plot("Kaplan-Meier curves, by arm", times, Axis.over([1], "Share without the event"), lines)


def _steps(curve: Curve) -> list[Point]:
    points: list[Point] = [(0, 1)]
    for time, survival in zip(curve.time, curve.survival, strict=True):
        points += [(time, points[-1][1]), (time, survival)]
    return points


def _planned(design: Design) -> list[Point]:
    """Fisher's and the circular test have no bounds on z that are known beforehand."""
    plan = design.plan
    if plan.combination not in (None, "inverse_normal"):
        return []
    arms = 1 if plan.combination else len(design.open_arms) - 1
    bounds = schedule(plan, arms, planned_correlation(design)).planned.efficacy
    return [(t, float(z)) for t, z in zip(plan.information, bounds, strict=True) if isfinite(z)]
