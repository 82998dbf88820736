"""A copy of a trial in test mode, for sites to practise on.

Whoever manages a copy can unblind it, and could work the original's parameters out from its allocations. So a copy
is made only from what blinded roles can read, and allocates by complete randomization, which suits any design,
needs no list, and teaches nobody a pattern.
"""

from pydantic import BaseModel, Field

from trialdraw.access.accounts import account_of
from trialdraw.access.actors import Actor
from trialdraw.access.grants import add_grant, event_for, new_token
from trialdraw.access.schemas import NewGrant
from trialdraw.access.tables import hashed
from trialdraw.audit.tables import events_of
from trialdraw.database.connections import Database
from trialdraw.design.document import MethodChoice
from trialdraw.proof.events.access import CopierAppointed
from trialdraw.proof.events.trials import TrialCopied
from trialdraw.trials.drafts import register
from trialdraw.trials.lock import LockedTrial, locked_trial
from trialdraw.trials.reading import blinded_design, find_trial, sites_of
from trialdraw.trials.schemas import NewSite, NewTrial
from trialdraw.validation import Document, Flag, parse
from trialdraw.vault import Vault


class NewCopy(Document):
    suffix: str = Field(
        "test", pattern=r"^[A-Za-z0-9]+$", max_length=12, description="The copy's id is the trial's, a dash, and this."
    )
    kits: Flag = Field(False, description="Keep kits on, if the trial has them. A pharmacist must then upload some.")


class Copy(BaseModel):
    id: str
    token: str | None = Field(description="A manager's token for the copy, shown only this once.")


def copy_trial(*, db: Database, vault: Vault, actor: Actor, trial_id: str, wanted: NewCopy) -> Copy:
    with locked_trial(db, trial_id) as trial:
        design = blinded_design(trial.session, find_trial(trial.session, trial.id))
        changes = {"method": MethodChoice(name="complete"), "kits": design.kits and wanted.kits}
        sites = [site.model_dump(include=set(NewSite.model_fields)) for site in sites_of(trial.session, trial.id)]
        about = {"id": id_of_copy(trial.id, wanted.suffix), "title": f"{trial.title[:280]} (training)"}
        new = {**about, "blinding": trial.blinding, "sites": sites, "design": design.model_copy(update=changes)}
        copy = register(trial.session, vault, actor, parse(NewTrial, new | {"mode": "test"}))
        for either in trial, copy:
            either.record(TrialCopied(original=trial.id, copy_id=copy.id), by=actor)
        return Copy(id=copy.id, token=_appoint(copy, actor))


def copies_of(*, db: Database, trial_id: str) -> list[str]:
    with db.transaction() as session:
        events = events_of(session, trial_id, TrialCopied)
    return [event.details["copy_id"] for event in events if event.details["original"] == trial_id]


def id_of_copy(trial_id: str, suffix: str) -> str:
    """Only an admin may take any id."""
    return f"{trial_id[:51]}-{suffix}"


def _appoint(copy: LockedTrial, actor: Actor) -> str | None:
    """A token is for one trial, so a caller that has one is given another."""
    account = account_of(copy.session, actor) if actor.is_person else None
    token = None if account else new_token()
    holder = {"account_id": account.id, "email": account.email} if account else {"token_hash": hashed(str(token))}
    grant = add_grant(copy, actor, NewGrant(name=actor.name, role="manager"), **holder)
    copy.record(event_for(CopierAppointed, grant), by=actor)
    return token
