"""Candidate methods for a trial, each a simulation that only the person who added it can see.

A candidate is made from the trial as blinded roles see it, and from parameters that its owner typed. The stored
parameters are never read here, since simulated results would give them away.
"""

from typing import Any

from sqlmodel import col, delete, select

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.design import SITE
from trialdraw.methods.registry import build_without_list, spelt_out
from trialdraw.planning import simulations
from trialdraw.planning.schemas import Candidate, NewCandidate
from trialdraw.planning.tables import Simulation
from trialdraw.problems import Conflict, Invalid, NotFound
from trialdraw.simulation.doses import DoseAssumptions
from trialdraw.simulation.plan import Plan, Scenario
from trialdraw.trials import drafts
from trialdraw.trials.concealed import describe
from trialdraw.trials.schemas import DraftChange, TrialView
from trialdraw.validation import parse, quoted

_REPLICATES = 2000
_FITTED_REPLICATES = 200
"""Where every cohort of every trial needs a model fitted, and a design found."""
_MOST_CANDIDATES = 8


def add(*, db: Database, actor: Actor, trial: TrialView, new: NewCandidate) -> Candidate:
    """The same one again is not simulated twice."""
    # With its defaults written in, or to choose it could be taken to mean that the stored parameters stay.
    design = spelt_out(build_without_list(trial.design.with_method(new.method, new.strata)))
    assumed, replicates = _assumed(new), _FITTED_REPLICATES if new.curve else _REPLICATES
    scenario = {"design": design, "subjects": new.subjects, "replicates": replicates, "population": _population(trial)}
    plan, others = Plan.of(parse(Scenario, scenario | assumed)), candidates(db=db, actor=actor, trial=trial)
    for other in others:
        alike = (other.method, other.strata, other.subjects) == (design.method, design.strata, new.subjects)
        if alike and other.assumed == assumed and other.fits:
            return other
    if len(others) >= _MOST_CANDIDATES:
        raise Conflict(f"You can compare {_MOST_CANDIDATES} candidates at a time. Remove one first.")
    return _find(db, actor, trial, simulations.launch(db=db, owner=actor.id, plan=plan, trial_id=trial.id).id)


def candidates(*, db: Database, actor: Actor, trial: TrialView) -> list[Candidate]:
    query = select(Simulation).where(*_own(actor, trial.id)).order_by(col(Simulation.started_at))
    with db.transaction() as session:
        return [_candidate(simulation, trial) for simulation in session.exec(query)]


def choose(*, db: Database, actor: Actor, trial: TrialView, candidate_id: str) -> Candidate:
    """Give the draft the candidate's method and strata."""
    chosen = _find(db, actor, trial, candidate_id)
    if not chosen.fits:
        raise Conflict("The trial has changed since this candidate was simulated. Add it again.")
    if actor.unblinded:
        drafts.replace_method(db=db, actor=actor, trial_id=trial.id, choice=chosen.method, strata=chosen.strata)
    else:
        change = DraftChange(design=trial.design.with_method(chosen.method, chosen.strata))
        drafts.edit_draft(db=db, actor=actor, trial_id=trial.id, change=change)
        _forget(db, *_own(actor, trial.id))  # Among them are what are now the trial's parameters.
    return chosen


def remove(*, db: Database, actor: Actor, trial: TrialView, candidate_id: str) -> None:
    _forget(db, Simulation.id == _find(db, actor, trial, candidate_id).id)


def _find(db: Database, actor: Actor, trial: TrialView, candidate_id: str) -> Candidate:
    for candidate in candidates(db=db, actor=actor, trial=trial):
        if candidate.id == candidate_id:
            return candidate
    raise NotFound(f"You have no candidate {quoted(candidate_id)} in this trial.")


def _forget(db: Database, *which: Any) -> None:
    with db.transaction() as session:
        session.exec(delete(Simulation).where(*which))


def _own(actor: Actor, trial_id: str) -> tuple[Any, ...]:
    return Simulation.owner == actor.id, Simulation.trial_id == trial_id


def _population(trial: TrialView) -> dict[str, list[float]]:
    sites = sum(site.open for site in trial.sites) or 1
    return {SITE: [1 / sites] * sites}


def _assumed(given: DoseAssumptions) -> dict[str, Any]:
    return given.model_dump(include=set(DoseAssumptions.model_fields), exclude_defaults=True)


def _candidate(simulation: Simulation, trial: TrialView) -> Candidate:
    scenario = Scenario.model_validate(simulation.plan["scenario"])
    then, now = scenario.design, trial.design
    fits = (then.arms, then.factors, scenario.population) == (now.arms, now.factors, _population(trial))
    if assumed := _assumed(scenario):
        fits &= (then.outcomes[:1], then.population, then.analysis) == (now.outcomes[:1], now.population, now.analysis)
    try:
        warnings = describe(build_without_list(then), trial.blinding).warnings
    except Invalid as refusal:  # Its plugin has been changed or removed.
        warnings = [str(refusal)]
    about = {"method": then.method, "strata": then.strata, "subjects": scenario.subjects, "assumed": assumed}
    return Candidate(**dict(simulations.view_of(simulation)) | about, warnings=warnings, fits=fits)
