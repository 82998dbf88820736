"""Each arm's outcomes, and each contrast between arms, as they stand."""

from collections.abc import Callable, Sequence

import numpy as np

from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.live.findings import ArmFindings, Contrast, Curve, OutcomeSummary, Ratio
from trialdraw.analysis.live.rows import Row
from trialdraw.analysis.numerics import Values, ratio, solve, z_of
from trialdraw.analysis.scores import Strata
from trialdraw.analysis.survival import cox, kaplan_meier
from trialdraw.design import Design
from trialdraw.design.analysis import Outcome

_FAR = 40


def arm_findings(design: Design, code: str, rows: Sequence[Row]) -> ArmFindings:
    ours = [row for row in rows if row.arm == code]
    outcomes = [_summary(outcome, ours) for outcome in design.outcomes]
    return ArmFindings(
        code=code,
        open=any(arm.code == code for arm in design.open_arms),
        subjects=len(ours),
        observed=outcomes[0].observed if outcomes else 0,
        in_error=sum(row.in_error for row in ours),
        outcomes=outcomes,
    )


def _summary(outcome: Outcome, rows: Sequence[Row]) -> OutcomeSummary:
    known = [one for row in rows if (one := row.outcomes.get(outcome.name)) and not one.missing]
    figures: dict[str, object] = {} if outcome.type == "continuous" else {"events": 0}
    if known and outcome.type == "survival":
        time, event = np.array([one.time for one in known], float), np.array([one.event for one in known], bool)
        fitted = kaplan_meier(time, event)
        times = np.append(fitted.time, time.max())
        at_risk = (len(time) - np.searchsorted(np.sort(time), times)).tolist()
        curve = Curve(time=times, survival=np.append(fitted.survival, fitted.survival[-1]), at_risk=at_risk)
        figures = {"events": int(event.sum()), "median": fitted.median(), "curve": curve}
    elif known:
        values = np.array([one.value for one in known], float)
        figures = {"mean": values.mean(), "events": int(values.sum())}
        if outcome.type == "continuous":
            sd = values.std(ddof=1) if len(values) > 1 else None
            figures = {"mean": values.mean(), "sd": sd, "median": np.median(values)}
    return OutcomeSummary(name=outcome.name, type=outcome.type, observed=len(known), **figures)


class Contrasts:
    """For one outcome."""

    def __init__(self, strata: Strata, members: Values) -> None:
        self.strata, self.family, self.members = strata, strata.family, members
        self.scores = strata.scores(0)

    def of(self, index: int) -> Contrast:
        family, (arm, in_subgroup) = self.family, self.family.hypotheses[index]
        z, figures = z_of(family.plan.alpha), dict[str, object]()
        if family.is_survival:
            data, here = self.strata.data, self.members[index] & self.strata.data.seen[0]
            if fit := cox(data.value[0, here], data.event[0, here], data.arm[0, here] == arm, data.stratum[0, here]):
                figures = dict(_ratio(np.exp(fit[0]), fit[1] ** 2, z))
        elif (slope := self.scores.slope[0, index]) > 0:
            figures = {
                "estimate": family.effect(self.scores.score[0, index] / slope),
                "interval": self.interval(index, z),
            }
            if family.outcome.type == "binary":
                figures |= self._ratios(index, z)
        population = "subgroup" if in_subgroup else "all"
        return Contrast(outcome=family.outcome.name, arm=family.arms[arm], population=population, **figures)

    def interval(self, index: int, bound: float) -> tuple[float, float] | None:
        """The effects that a test with this bound rejects on neither side."""
        family, scores = self.family, self.scores
        slope, variance = scores.slope[0, index], scores.variance[0, index]
        if slope == 0 or not np.isfinite(bound) or (variance == 0 and family.outcome.type == "continuous"):
            return None
        centre, se = scores.score[0, index] / slope, np.sqrt(variance or slope) / slope
        edge = {"binary": 1 - 1e-12, "survival": 20, "continuous": np.inf}[family.outcome.type]

        def benefit(x: float) -> float:  # On this scale even the t test's long tails are within reach.
            return float(np.clip(centre + se * np.sinh(x), -edge, edge))

        def z_at(x: float) -> float:
            exact = scores.shifted(benefit(x)) if np.isinf(edge) else self.strata.scores(benefit(x))
            return float(np.nan_to_num(exact.z[0, index]))

        lower, upper = (benefit(x) for x in _either_side(z_at, bound))
        return in_effects(family, *(x * np.inf if family.is_survival and abs(x) == edge else x for x in (lower, upper)))

    def _ratios(self, index: int, z: float) -> dict[str, Ratio]:
        """Mantel and Haenszel's, with the variances of Greenland and Robins, and of Robins, Breslow and Greenland."""
        strata, family = self.strata, self.family
        n1, n0 = strata.n1[index, 0], strata.n0[index, 0]
        a, c = n1 * strata.mean[family.arm_of[index], 0], n0 * strata.mean[family.control, 0]
        b, d, per = n1 - a, n0 - c, ratio(1, n1 + n0)
        ratios = {}
        if (top := a * n0 @ per) > 0 < (bottom := c * n1 @ per):
            variance = np.sum((n1 * n0 * (a + c) * per - a * c) * per) / (top * bottom)
            ratios["risk_ratio"] = _ratio(top / bottom, variance, z)
        r, s, p = a * d * per, b * c * per, (a + d) * per
        if (top := r.sum()) > 1e-9 < (bottom := s.sum()):
            variance = (p @ r / top**2 + (p @ s + (1 - p) @ r) / (top * bottom) + (1 - p) @ s / bottom**2) / 2
            ratios["odds_ratio"] = _ratio(top / bottom, variance, z)
        return ratios


def _either_side(falling: Callable[[float], float], bound: float) -> tuple[float, float]:
    return solve(lambda x: bound - falling(x), -_FAR, _FAR), solve(lambda x: -bound - falling(x), -_FAR, _FAR)


def _ratio(estimate: float, log_variance: float, z: float) -> Ratio:
    spread = np.exp(min(z * np.sqrt(max(log_variance, 0)), 100))
    return Ratio(estimate=estimate, interval=(estimate / spread, estimate * spread))


def in_effects(family: Family, lower: float, upper: float) -> tuple[float, float]:
    """An interval of benefits, on the scale of the estimate."""
    reach = 1 if family.outcome.type == "binary" else np.inf
    with np.errstate(over="ignore"):
        first, second = np.sort(family.effect(np.clip([lower, upper], -reach, reach)))
    return first, second
