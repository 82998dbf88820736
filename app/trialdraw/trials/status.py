"""A trial goes from draft to active, may be paused and resumed, is closed for good, and is locked and released."""

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.lists.stock import check_list_covers_strata
from trialdraw.methods.draws import commitment
from trialdraw.problems import Conflict
from trialdraw.proof.events.trials import COMES_FROM, StatusChanged, TrialActivated, TrialReleased
from trialdraw.trials.concealed import method_of, seed_of, stored_design
from trialdraw.trials.lock import locked_trial
from trialdraw.trials.reading import check_caps_name_sites, find_trial, sites_of, summary_of
from trialdraw.trials.schemas import TrialSummary
from trialdraw.trials.tables import DesignVersion
from trialdraw.vault import Vault

_FIRST_VERSION = 1


def activate(*, db: Database, vault: Vault, actor: Actor, trial_id: str) -> TrialSummary:
    """Fix the design, commit to the seed, and start recruiting."""
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", to="be activated")
        if not sites_of(trial.session, trial.id):
            raise Conflict("This trial has no site. Add one, and then activate it.")
        draft = stored_design(trial.session, trial)
        method = method_of(draft)
        check_caps_name_sites(trial.session, trial.id, method.design)
        if method.reads_list:
            check_list_covers_strata(trial, method.design)

        event = TrialActivated(
            seed_commitment=commitment(seed_of(vault, trial)),
            blinding=trial.blinding,
            design_version=_FIRST_VERSION,
            design=draft.document,
            method_version=draft.method_version,
            parameters=draft.parameters,
        )
        trial.session.add(DesignVersion(**draft.model_dump(exclude={"version"}), version=_FIRST_VERSION))
        trial.change(status="active", design_version=_FIRST_VERSION, seed_commitment=event.seed_commitment)
        trial.record(event, by=actor)
        return summary_of(find_trial(trial.session, trial.id))


def change_status(*, db: Database, actor: Actor, trial_id: str, to: str, reason: str | None) -> TrialSummary:
    with locked_trial(db, trial_id) as trial:
        trial.must_be(*COMES_FROM[to], to=f"be {'resumed' if to == 'active' else to}")
        trial.change(status=to)
        trial.record(StatusChanged(status=to, reason=reason), by=actor)
        return summary_of(find_trial(trial.session, trial.id))


def release(*, db: Database, vault: Vault, actor: Actor, trial_id: str) -> TrialSummary:
    """Put the seed in the audit trail, and open the allocations to every role."""
    with locked_trial(db, trial_id) as trial:
        trial.must_be("locked", to="be released")
        trial.change(status="released")
        trial.record(TrialReleased(seed=seed_of(vault, trial).hex()), by=actor)
        return summary_of(find_trial(trial.session, trial.id))
