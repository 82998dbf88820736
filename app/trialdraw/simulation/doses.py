"""How well a dose-finding design does, given what is true of the doses."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from trialdraw.analysis.doses.d_optimal import PARAMETERS, Search
from trialdraw.analysis.doses.dose_response import Curve
from trialdraw.analysis.doses.toxicity import NO_DOSE, Target, nearest
from trialdraw.analysis.numerics import Values
from trialdraw.methods.doses.cohorts import InCohorts
from trialdraw.methods.doses.d_optimal import DOptimal
from trialdraw.methods.doses.escalation import Escalation
from trialdraw.methods.doses.hybrid import Hybrid
from trialdraw.methods.interface import Floats
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Fault, Invalid
from trialdraw.simulation.cohort import Arms, Outcomes, Respond
from trialdraw.simulation.cohort_run import CohortRun
from trialdraw.simulation.dose_test import lowest_effective
from trialdraw.simulation.engine import Progress, Run, random_chance
from trialdraw.simulation.truth import Assumptions
from trialdraw.validation import Label, Number, match, refuse_repeats

Figures = Iterator[tuple[str, Values]]

_USUAL_TARGET = 0.25
_TOO_FAR_ABOVE = 0.1
_MOST_SUBJECTS = 1000
_MOST_FITS = 200_000


class DoseAssumptions(Assumptions):
    target: Target | None = Field(
        None, description="For dose escalation: the right dose is nearest this rate. The method's own, or else 0.25."
    )
    toxicity: dict[Label, Annotated[Number, Field(ge=0, le=1)]] = Field(
        {}, description="For `hybrid`: by arm, the chance of its toxicity outcome. 0 for an arm that is left out."
    )
    curve: Curve | None = Field(None, description="For `d_optimal`, in place of `truth`, with doses from 0 to 1.")

    def check_doses(self, method: AnyMethod, subjects: int, replicates: int) -> None:
        applies = {
            "target": isinstance(method, Escalation),
            "toxicity": isinstance(method, Hybrid) and method.safety_outcome,
            "curve": isinstance(method, DOptimal),
            "truth": not isinstance(method, DOptimal),
            "delay": not isinstance(method, InCohorts),
            "subgroups": not isinstance(method, InCohorts),
        }
        for name, suits in applies.items():
            if getattr(self, name) and not suits:
                raise Invalid(Fault(name, f"This does not apply to this design, whose method is {method.name}."))
        if isinstance(method, InCohorts) and subjects > _MOST_SUBJECTS:
            raise Invalid(Fault("subjects", f"A dose-finding trial can have {_MOST_SUBJECTS:,}.", subjects))
        self.toxicity_rates(method)
        if isinstance(method, DOptimal):
            if self.curve is None:
                raise Invalid(Fault("curve", "Say what the true dose response is: its beta and scale."))
            if _search(method, self.curve).optimum() is None:
                raise Invalid(Fault("curve", "No optimal design was found for it. Events may be too rare."))
            if replicates > (most := _MOST_FITS // _most_cohorts(method, subjects)):
                message = f"That would take hours, since every cohort is fitted. Here the limit is {most:,}."
                raise Invalid(Fault("replicates", message, replicates))

    def toxicity_rates(self, method: AnyMethod) -> Floats:
        refuse_repeats("toxicity", self.toxicity)
        codes = [arm.code for arm in method.design.arms]
        given = {match("toxicity", name, codes, what="an arm"): rate for name, rate in self.toxicity.items()}
        return np.array([given.get(arm.code, 0) for arm in method.design.open_arms], float)


def find_doses(
    run: CohortRun,
    rng: np.random.Generator,
    assumed: DoseAssumptions,
    rates: Values,
    shifts: Mapping[str, float],
    progress: Progress,
) -> tuple[Run, dict[str, Values]]:
    """Take a batch from its start to its end. `rates` are the true chances of a binary primary outcome."""
    method = run.method
    if isinstance(method, Escalation | Hybrid):
        toxicity = assumed.toxicity_rates(method)
        run.toxic = lambda step: (rng.random(len(run.sizes)) < toxicity[run.arms[step]]).astype(float)
        return run, dict(_measure_choice(method, run.advance(progress=progress), assumed, rates))
    assert isinstance(method, DOptimal)
    assert assumed.curve
    # Each bias is a world of its own, with the same subjects' luck and the same draws.
    worlds: dict[str, dict[str, float]] = {f"with_{name}": {name: shift} for name, shift in shifts.items() if shift}
    worlds["estimation"] = {}
    figures: dict[str, Values] = {}
    luck, seed = np.log(rng.standard_exponential(run.cohort.shape)), rng.integers(2**63)
    for done, (group, shift) in enumerate(worlds.items()):
        chance = random_chance(np.random.default_rng(seed), len(run.sizes))
        run = CohortRun(method, run.cohort, chance, _follow_curve(method, assumed.curve, luck, **shift))
        run.advance(progress=partial(lambda done, share: progress((done + share) / len(worlds)), done))
        figures |= dict(_measure_estimation(method, run, assumed.curve, group))
    for number in range(1, _most_cohorts(method, run.cohort.shape[0]) + 1):
        figures[f"cohorts.{number}"] = run.state(0)["cohort"][:, 0] == number
    return run, figures


def _measure_choice(method: Escalation[Any] | Hybrid, run: Run, assumed: DoseAssumptions, rates: Floats) -> Figures:
    state, doses = run.state(0), np.arange(method.slots)
    if isinstance(method, Hybrid):
        chosen = lowest_effective(method, state)
        too_high = assumed.toxicity_rates(method) > method.parameters.toxicity_limit
        better = rates > rates[0] if method.design.outcomes[0].better == "higher" else rates < rates[0]
        right = next(iter(doses[better & ~too_high]), NO_DOSE)
        yield "reject", chosen != NO_DOSE
    else:
        chosen, target = method.choice(state), assumed.target or method.target or _USUAL_TARGET
        right = nearest(rates, target, (doses >= 0) & (rates[0] <= target + _TOO_FAR_ABOVE + 1e-9))
        too_high = doses > right
    for dose, code in enumerate(method.codes):
        yield f"chosen.{code}", chosen == dose
        yield f"treated.{code}", state["treated"][:, dose]
    yield "dose_finding.right_dose", chosen == right
    yield "dose_finding.no_dose", chosen == NO_DOSE
    yield "dose_finding.overdosed", state["treated"][:, too_high].sum(axis=1)
    yield "dose_finding.toxicities", state["toxicities"].sum(axis=1)
    yield "dose_finding.size", run.sizes


def _follow_curve(
    method: DOptimal, curve: Curve, luck: Floats, selection_bias: float = 0, time_trend: float = 0
) -> Respond:
    """`luck` is standard extreme-value. The shifts are of log time, in its standard deviations."""
    subjects, replicates = luck.shape
    trials, follow_up = np.arange(replicates), method.parameters.follow_up
    counts, cohort = np.zeros((replicates, method.slots)), np.zeros(replicates)

    def respond(rows: slice, arms: Arms, notes: Mapping[str, Floats]) -> Outcomes:
        latest = {name: values[0] for name, values in notes.items()}
        doses, shares = method.scaled(method.from_notes("dose", latest)), method.from_notes("share", latest)
        counts[latest["cohort"] > cohort], cohort[:] = 0, latest["cohort"]
        # The site expects the dose that is furthest behind its share. It keeps a sicker subject for the cohort's
        # highest dose, and a healthier one for its lowest.
        behind = np.where(shares > 0, shares * counts.sum(axis=1, keepdims=True) - counts, -np.inf)
        expected, used = behind > behind.max(axis=1, keepdims=True) - 1e-9, (shares > 0).cumsum(axis=1)
        lean = (expected * (1.0 * (used == 1) - (used == used[:, -1:]))).sum(axis=1) / expected.sum(axis=1).clip(1)
        counts[trials, arms[0]] += 1

        shift = (selection_bias * lean + time_trend * rows.start / max(subjects - 1, 1)) * np.pi / np.sqrt(6)
        log_time = np.polyval(curve.beta[::-1], doses[trials, arms[0]].clip(0, 1)) + curve.scale * (luck[rows] + shift)
        time, nobody = np.exp(log_time.clip(-99, 99)), np.zeros(arms.shape, bool)
        return Outcomes(time.clip(None, follow_up), time < follow_up, nobody, np.zeros(arms.shape, np.int32))

    return respond


def _measure_estimation(method: DOptimal, run: Run, curve: Curve, group: str) -> Figures:
    search, state, enrolled = _search(method, curve), run.state(0), run.arms >= 0
    by_arm = np.array([run.notes[f"dose:{code}"] for code in method.codes])
    doses, which = np.unique(np.take_along_axis(by_arm, run.arms.clip(0)[None], 0)[0], return_inverse=True)
    each = search.truth.information(method.scaled(doses).clip(0, 1))
    total = sum(each[dose] * joined[:, None, None] for dose, joined in zip(which, enrolled, strict=True))
    best = search.optimum()
    assert best is not None
    relative = np.linalg.det(total / run.sizes[:, None, None]) / np.linalg.det(search.truth.total(best))
    yield f"{group}.efficiency", np.where(relative > 1e-12, abs(relative) ** (1 / PARAMETERS), 0)
    yield f"{group}.size", run.sizes
    yield f"{group}.first_fit_failed", (enrolled & (run.notes["cohort"] == 2) & (run.notes["kept"] > 0)).any(axis=0)

    fits = (method.fit(state, trial) for trial in range(len(run.sizes)))
    error = np.array([fit.beta.sum() - sum(curve.beta) if fit else 0 for fit in fits])
    yield f"{group}.last_fit_failed", error == 0
    yield f"{group}.too_short", error < 0
    yield f"{group}.too_long", error > 0


def _search(method: DOptimal, curve: Curve) -> Search:
    manufactured = None if method.manufactured is None else method.scaled(method.manufactured)
    return Search(curve.followed_for(method.parameters.follow_up), 0, manufactured)


def _most_cohorts(method: DOptimal, subjects: int) -> int:
    size = method.parameters.cohort_size
    return 1 + max(-(((method.parameters.first_cohort_size or size) - subjects) // size), 0)
