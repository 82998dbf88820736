"""Registering a trial, and editing it before it starts."""

import secrets

from sqlalchemy.dialects.postgresql import insert
from sqlmodel import col

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.design.document import MethodChoice
from trialdraw.lists.stock import check_list_still_fits
from trialdraw.methods.draws import SEED_BYTES
from trialdraw.methods.registry import AnyMethod, build_method, spelt_out
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.proof.events import TrialEdited, TrialRegistered
from trialdraw.trials.concealed import describe, full_design, seal_seed
from trialdraw.trials.lock import LockedTrial, lock, locked_trial
from trialdraw.trials.schemas import DraftChange, MethodInUse, NewTrial
from trialdraw.trials.sites import site_row
from trialdraw.trials.tables import DRAFT_VERSION, DesignVersion, Trial
from trialdraw.validation import fold
from trialdraw.vault import Vault


def register_trial(*, db: Database, vault: Vault, actor: Actor, new: NewTrial) -> list[str]:
    """Returns the design's warnings."""
    method = build_method(new.design)
    seed = bytes.fromhex(new.seed) if new.seed else secrets.token_bytes(SEED_BYTES)
    about = new.model_dump(include={"title", "blinding", "mode"})
    row = Trial(id=new.id, key=fold(new.id), sealed_seed=seal_seed(vault, new.id, seed), **about)
    with db.transaction() as session:
        unless_taken = insert(Trial).values(row.model_dump()).on_conflict_do_nothing()
        if not session.scalar(unless_taken.returning(col(Trial.id))):
            raise Conflict(f"There is a trial with the id {new.id} already. Choose another.")
        trial = lock(session, new.id)
        session.add_all(site_row(trial, site) for site in new.sites)
        draft = _save_draft(trial, method)
        sites = [site.model_dump() for site in new.sites]
        event = TrialRegistered(**about, sites=sites, design=draft.document, parameters=draft.parameters)
        trial.record(event, by=actor)
    return describe(method, new.blinding).warnings


def edit_draft(*, db: Database, actor: Actor, trial_id: str, change: DraftChange) -> list[str]:
    """For a blinded role. Returns the warnings, unless they would tell of parameters that it did not send."""
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", to="be edited")
        current = full_design(trial.session, trial)
        wanted = change.design or Design.model_validate(current.without_parameters())
        same_method = fold(wanted.method.name) == fold(current.method.name)
        kept = current.method.parameters if same_method else {}
        method = _build_keeping(wanted, kept)
        trial.change(title=change.title or trial.title, blinding=change.blinding or trial.blinding)
        warnings = _replace_draft(trial, actor, current, method).warnings
    return [] if kept.keys() - wanted.method.parameters.keys() else warnings


def replace_method(*, db: Database, actor: Actor, trial_id: str, choice: MethodChoice) -> MethodInUse:
    """For the statistician, so that nobody on the blinded side need ever know the parameters."""
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", to="have its method replaced")
        current = full_design(trial.session, trial)
        return _replace_draft(trial, actor, current, build_method(current.model_copy(update={"method": choice})))


def _build_keeping(wanted: Design, kept: dict[str, object]) -> AnyMethod:
    sent = wanted.method.parameters
    try:
        return build_method(Design.rejoin(wanted.without_parameters(), kept | sent))
    except Invalid as invalid:
        hidden = tuple(f"design.method.{name}." for name in kept.keys() - sent.keys())
        shown = [fault for fault in invalid.faults if not f"{fault.field}.".startswith(hidden)]
        message = "The method's present parameters do not suit this change. Send new ones with it."
        raise Invalid(*shown or [Fault("design.method", message)]) from None


def _replace_draft(trial: LockedTrial, actor: Actor, current: Design, method: AnyMethod) -> MethodInUse:
    check_list_still_fits(trial, current, method)
    draft = _save_draft(trial, method)
    about = {"title": trial.title, "blinding": trial.blinding}
    trial.record(TrialEdited(**about, design=draft.document, parameters=draft.parameters), by=actor)
    return describe(method, trial.blinding)


def _save_draft(trial: LockedTrial, method: AnyMethod) -> DesignVersion:
    design = spelt_out(method)
    draft = DesignVersion(
        trial_id=trial.id,
        version=DRAFT_VERSION,
        document=design.without_parameters(),
        parameters=design.method.parameters,
        method_version=method.version,
    )
    return trial.session.merge(draft)
