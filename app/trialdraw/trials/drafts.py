"""Registering a trial, and editing it before it starts."""

import secrets

from sqlalchemy.dialects.postgresql import insert
from sqlmodel import Session, col, select

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.design.document import MethodChoice
from trialdraw.lists.stock import check_list_still_fits
from trialdraw.methods.draws import SEED_BYTES
from trialdraw.methods.registry import AnyMethod, build_method
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.proof.events.trials import TrialEdited, TrialRegistered
from trialdraw.trials.concealed import (
    build_keeping,
    describe,
    design_row,
    full_design,
    keeps_parameters,
    seal_seed,
    stored_design,
)
from trialdraw.trials.lock import LockedTrial, lock, locked_trial
from trialdraw.trials.reading import find_trial
from trialdraw.trials.schemas import DraftChange, MethodInUse, NewTrial
from trialdraw.trials.sites import site_row
from trialdraw.trials.tables import DRAFT_VERSION, DesignVersion, Trial
from trialdraw.validation import fold, parse
from trialdraw.vault import Vault

_TAKEN = "There is a trial with the id {} already. Choose another."
_KEPT = "The method's parameters were kept. Only the statistician can see whether they now get a warning."


def register_trial(*, db: Database, vault: Vault, actor: Actor, new: NewTrial) -> list[str]:
    """Returns the design's warnings."""
    warnings = describe(build_method(new.design), new.blinding).warnings
    with db.transaction() as session:
        register(session, vault, actor, new)
    return warnings


def register(session: Session, vault: Vault, actor: Actor, new: NewTrial) -> LockedTrial:
    seed = bytes.fromhex(new.seed) if new.seed else secrets.token_bytes(SEED_BYTES)
    about = new.model_dump(include={"title", "blinding", "mode"})
    row = Trial(id=new.id, key=fold(new.id), sealed_seed=seal_seed(vault, new.id, seed), **about)
    unless_taken = insert(Trial).values(row.model_dump()).on_conflict_do_nothing()
    if not session.scalar(unless_taken.returning(col(Trial.id))):
        raise Conflict(_TAKEN.format(new.id))
    trial = lock(session, new.id)
    session.add_all(site_row(trial, site) for site in new.sites)
    draft = _save_draft(trial, build_method(new.design))
    sites = [site.model_dump() for site in new.sites]
    trial.record(TrialRegistered(**about, sites=sites, design=draft.document, parameters=draft.parameters), by=actor)
    return trial


def check_id(db: Database, trial_id: str) -> None:
    with db.transaction() as session:
        if session.exec(select(Trial.id).where(Trial.key == fold(trial_id))).first():
            raise Invalid(Fault("id", _TAKEN.format(trial_id), trial_id))


def edit_draft(*, db: Database, actor: Actor, trial_id: str, change: DraftChange) -> list[str]:
    """For a blinded role. Returns the warnings, unless they would tell of parameters that it did not send."""
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", to="be edited")
        stored, current = stored_design(trial.session, trial), full_design(trial.session, trial)
        wanted = change.design or Design.model_validate(stored.document)
        keeps = keeps_parameters(stored, wanted, actor)
        method = build_keeping(wanted, current) if keeps else build_method(wanted)
        trial.change(title=change.title or trial.title, blinding=change.blinding or trial.blinding)
        warnings = _replace_draft(trial, actor, current, method, by_statistician=stored.by_statistician).warnings
    return [_KEPT] if keeps and current.method.parameters else warnings


def replace_method(*, db: Database, actor: Actor, trial_id: str, choice: MethodChoice, **beside: object) -> MethodInUse:
    """For the statistician, so that nobody on the blinded side need ever know the parameters.

    `beside` has any fields of the design that change with it, such as the strata.
    """
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", to="have its method replaced")
        current = full_design(trial.session, trial)
        method = build_method(parse(Design, current.model_dump() | beside | {"method": choice}))
        return _replace_draft(trial, actor, current, method, by_statistician=True)


def may_replace_method(*, db: Database, actor: Actor, trial_id: str) -> bool:
    """A blinded role may not, once the statistician has set it."""
    with db.transaction() as session:
        return actor.unblinded or not stored_design(session, find_trial(session, trial_id)).by_statistician


def _replace_draft(
    trial: LockedTrial, actor: Actor, current: Design, method: AnyMethod, *, by_statistician: bool
) -> MethodInUse:
    check_list_still_fits(trial, current, method)
    draft = _save_draft(trial, method)
    draft.by_statistician = by_statistician
    about = {"title": trial.title, "blinding": trial.blinding}
    trial.record(TrialEdited(**about, design=draft.document, parameters=draft.parameters), by=actor)
    return describe(method, trial.blinding)


def _save_draft(trial: LockedTrial, method: AnyMethod) -> DesignVersion:
    return trial.session.merge(design_row(trial, DRAFT_VERSION, method))
