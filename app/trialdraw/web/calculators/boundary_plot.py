"""The boundaries of a calculator's plan, and the z so far."""

from math import isfinite
from typing import Any

from trialdraw.analysis.bounds import boundaries
from trialdraw.analysis.documents import Answer
from trialdraw.web.calculators.answers import plan_of
from trialdraw.web.plots import Line, Plot


def boundary_plot(question: Any, answer: Answer) -> Plot | None:
    plan, found = plan_of(question), dict(answer)
    if not plan or len(plan.information) < 2 or getattr(question, "method", None) == "fisher":
        return None
    if "efficacy" in found:  # Several arms have other bounds than their plan alone would give.
        efficacy, futility = found["efficacy"], found["futility"] or []
    else:
        bounds = boundaries(plan)
        efficacy, futility = bounds.efficacy, bounds.futility

    def points(values: Any) -> list[tuple[float, float]]:
        pairs = zip(plan.information, values, strict=False)
        return [(100 * t, z) for t, z in pairs if z is not None and isfinite(z)]

    path = found.get("statistic", found.get("z"))
    lines = [
        Line("Efficacy", points(efficacy), "good", dots=True),
        Line("Futility", points(futility), "grave", dots=True),
        Line("Observed", points(path if isinstance(path, list) else []), dots=True),
    ]
    bounds_said = ", ".join(f"{z:.2f} at {t:.4g}%" for t, z in lines[0].points)
    return Plot.of(f"The boundaries by information. Efficacy: {bounds_said}.", lines, x="Information, %", y="z")
