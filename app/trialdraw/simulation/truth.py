"""What is true of the primary outcome in a simulation, and the outcomes that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from trialdraw.design import Design
from trialdraw.design.analysis import Outcome
from trialdraw.methods.interface import Floats
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.simulation.cohort import Arms, Cohort, Outcomes, Respond
from trialdraw.validation import Document, Label, Number, match, refuse_repeats

Positive = Annotated[Number, Field(ge=1e-9)]
_CENTRES = {"binary": ["rate"], "continuous": ["mean"], "survival": ["rate", "median"]}
_SPREADS = {"binary": [], "continuous": ["sd"], "survival": ["shape"]}


class Distribution(Document):
    rate: Number | None = Field(None, description="The chance of the value 1, or the hazard in one unit of time.")
    mean: Number | None = Field(None, description="Of a normal outcome.")
    sd: Positive | None = Field(None, description="1, if left out.")
    median: Positive | None = Field(None, description="Of a survival time, in place of `rate`.")
    shape: Annotated[Number, Field(ge=0.1, le=100)] | None = Field(None, description="Weibull's. 1, if left out.")


def _number_or_distribution(given: Any) -> Any:
    """Checked here, since a union's errors would name both of its sides."""
    if isinstance(given, dict):
        return Distribution.model_validate(given)
    if isinstance(given, Distribution) or (
        type(given) is not bool and isinstance(given, int | float) and abs(given) <= 1e15
    ):
        return given
    raise ValueError('Give a number, or a distribution like {"mean": 1, "sd": 2}.')


ByArm = dict[Label, Annotated[float | Distribution, BeforeValidator(_number_or_distribution)]]


class Subgroup(Document):
    where: Annotated[dict[Label, Label], Field(min_length=1, description="By factor, a level. All must hold.")]
    truth: ByArm = Field(description="For the arms that differ here.")


class Assumptions(Document):
    truth: ByArm = Field({}, description="By open arm: a binary outcome's rate, a mean, a hazard, or a distribution.")
    subgroups: Annotated[list[Subgroup], Field(max_length=50)] = Field(
        [], description="Where the truth is another. The last that a subject is in holds."
    )
    drift: Annotated[Number, Field(ge=-1e6, le=1e6)] = Field(
        0, description="Added to every rate, mean or log hazard: none of it at the first subject, all at the last."
    )
    delay: Annotated[int, Field(strict=True, ge=0, le=100_000)] = Field(
        0, description="How many more subjects are enrolled before an outcome is reported."
    )
    missing: Annotated[Number, Field(ge=0, le=1)] = Field(0, description="The chance that one is never known.")
    accrual: Positive = Field(1, description="For survival: subjects enrolled in one unit of time.")
    follow_up: Positive | None = Field(
        None, description="For survival: when a subject is censored. Never, if left out."
    )


@dataclass(frozen=True)
class Truth:
    assumptions: Assumptions
    outcome: Outcome
    subgroups: list[dict[str, int]]
    """Each one's levels, as indexes."""
    centres: Floats
    """(everyone else and then each subgroup, open arms): the rate, the mean or the hazard."""
    spreads: Floats
    """Likewise: the standard deviation or the shape."""

    @classmethod
    def of(cls, design: Design, assumed: Assumptions) -> Self | None:
        """A design that has no outcomes is taken to have a binary one, whose 1 is a success."""
        outcome = design.outcomes[0] if design.outcomes else Outcome(name="outcome", type="binary")
        changed = [name for name, field in Assumptions.model_fields.items() if getattr(assumed, name) != field.default]
        if not assumed.truth:
            if changed:
                raise Invalid(Fault(changed[0], "This needs a truth."))
            return None
        if outcome.type != "survival" and (unfit := [name for name in changed if name in ("accrual", "follow_up")]):
            raise Invalid(Fault(unfit[0], "This is only for a survival outcome."))
        if outcome.type == "survival" and abs(assumed.drift) > 20:
            raise Invalid(Fault("drift", "It is added to the log hazard, so it must be from -20 to 20.", assumed.drift))

        codes = [arm.code for arm in design.open_arms]
        if design.plan.control not in codes:
            raise Invalid(Fault("design.analysis.control", "It is closed, so nothing can be tested.", allowed=codes))
        usual = _by_arm(design, outcome, assumed.truth, assumed.drift)
        if lacking := [code for code in codes if code not in usual]:
            raise Invalid(Fault("truth", f"Give one for every open arm. It lacks {', '.join(lacking)}."))
        subgroups, rows = [], [usual]
        for place, subgroup in enumerate(assumed.subgroups):
            with faults_under(f"subgroups.{place}"):
                subgroups.append(_levels(design, subgroup.where))
                rows.append(usual | _by_arm(design, outcome, subgroup.truth, assumed.drift))
        table = np.array([[row[code] for code in codes] for row in rows], dtype=float)
        return cls(assumed, outcome, subgroups, table[..., 0], table[..., 1])

    def draw(self, cohort: Cohort, rng: np.random.Generator) -> Respond:
        """Each subject's luck is drawn now, whichever arm they will get."""
        assumed, kind = self.assumptions, self.outcome.type
        luck = rng.standard_normal(cohort.shape) if kind == "continuous" else rng.random(cohort.shape)
        missing = rng.random(cohort.shape) < assumed.missing if assumed.missing else np.zeros(cohort.shape, bool)
        group = np.zeros(cohort.shape, np.int16)
        for number, levels in enumerate(self.subgroups, 1):
            group[np.all([cohort.levels[name] == level for name, level in levels.items()], axis=0)] = number
        drift = np.linspace(0, assumed.drift, cohort.shape[0])[:, None]
        reported = np.arange(1, cohort.shape[0] + 1)[:, None] + assumed.delay

        def respond(rows: slice, arms: Arms, notes: Mapping[str, Floats]) -> Outcomes:
            cell = group[rows] * self.centres.shape[1] + arms.clip(0)
            centre, event, known_after = self.centres.take(cell), np.ones(arms.shape, bool), reported[rows]
            if kind == "binary":
                value = (luck[rows] < centre + drift[rows]).astype(float)
            elif kind == "continuous":
                value = centre + drift[rows] + self.spreads.take(cell) * luck[rows]
            else:
                time = (-np.log1p(-luck[rows]) / np.exp(drift[rows])) ** (1 / self.spreads.take(cell)) / centre
                value = time.clip(None, assumed.follow_up)
                event = value == time
                known_after = known_after + (value * assumed.accrual).clip(None, 1e9).astype(int)
            return Outcomes(value, event, missing[rows], np.broadcast_to(known_after, arms.shape))

        return respond


def _by_arm(design: Design, outcome: Outcome, given: ByArm, drift: float) -> dict[str, tuple[float, float]]:
    refuse_repeats("truth", given)
    found = {}
    for name, one in given.items():
        code = match("truth", name, (arm.code for arm in design.arms), what="an arm")
        with faults_under(f"truth.{name}"):
            found[code] = _centre_and_spread(outcome.type, one, drift)
    return found


def _centre_and_spread(kind: str, given: float | Distribution, drift: float) -> tuple[float, float]:
    parts = given.model_dump(exclude_none=True) if isinstance(given, Distribution) else {_CENTRES[kind][0]: given}
    allowed = _CENTRES[kind] + _SPREADS[kind]
    if unfit := [name for name in parts if name not in allowed]:
        raise Invalid(Fault(unfit[0], f"A {kind} outcome does not have this.", parts[unfit[0]], allowed))
    spread = parts.pop("sd", None) or parts.pop("shape", 1)
    if len(parts) != 1:
        raise Invalid(Fault("", f"Give its {' or its '.join(_CENTRES[kind])}."))
    [centre] = [log(2) ** (1 / spread) / parts["median"]] if "median" in parts else parts.values()
    if kind == "binary" and not all(-1e-12 <= rate <= 1 + 1e-12 for rate in (centre, centre + drift)):
        raise Invalid(Fault("", f"A rate must be from 0 to 1{', with the drift too' if drift else ''}.", centre))
    if kind == "survival" and centre < 1e-18:
        raise Invalid(Fault("", "A hazard must be above 0.", centre))
    return centre, spread


def _levels(design: Design, where: Mapping[str, str]) -> dict[str, int]:
    refuse_repeats("where", where)
    levels = {}
    for name, level in where.items():
        factor = match("where", name, design.groups, what="a factor with levels or cutpoints")
        labels = design.groups[factor]
        levels[factor] = labels.index(match(f"where.{name}", level, labels, what="one of its levels"))
    return levels
