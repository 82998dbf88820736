"""Trials and their sites."""

from typing import Annotated, Any

from trialdraw.access.actors import Actor
from trialdraw.access.guards import TokenHolder, requires
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListQuery, list_of, short_listing
from trialdraw.api.routing import Db, Keys, api_router
from trialdraw.trials import copies, drafts, reading, sites, status
from trialdraw.trials.schemas import (
    DraftChange,
    NewSite,
    NewTrial,
    Reason,
    SavedTrial,
    SiteChange,
    SiteView,
    TrialSummary,
    TrialView,
)
from trialdraw.trials.specification import Specification, specify

router = api_router("", "Trials")
Admin = Annotated[Actor, requires(Permission.TRIALS_REGISTER)]
Manager = Annotated[Actor, requires(Permission.TRIAL_MANAGE)]
Member = Annotated[Actor, requires(Permission.TRIAL_READ)]
NO_REASON = Reason()
USUAL_COPY = copies.NewCopy()


@router.post("/trials", status_code=201)
def register_trial(db: Db, vault: Keys, actor: Admin, body: NewTrial) -> SavedTrial:
    """Register a trial as a draft."""
    warnings = drafts.register_trial(db=db, vault=vault, actor=actor, new=body)
    return SavedTrial(**dict(reading.view_trial(db=db, actor=actor, trial_id=body.id)), warnings=warnings)


@router.get("/trials", **list_of(TrialSummary))
def list_trials(db: Db, caller: TokenHolder, options: ListQuery) -> Any:
    """The trials that you have a role in."""
    return short_listing(options, reading.list_trials(db=db, caller=caller), TrialSummary, "trials")


@router.get("/trials/{trial_id}")
def get_trial(db: Db, actor: Member, trial_id: str) -> TrialView:
    """The trial, its design and your sites."""
    return reading.view_trial(db=db, actor=actor, trial_id=trial_id)


@router.get("/trials/{trial_id}/specification")
def get_specification(db: Db, actor: Member, trial_id: str) -> Specification:
    """The trial, the versions of its design, and a methods paragraph for the protocol."""
    return specify(db=db, actor=actor, trial_id=trial_id)


@router.post("/trials/{trial_id}/copies", status_code=201)
def copy_trial(db: Db, vault: Keys, actor: Manager, trial_id: str, body: copies.NewCopy = USUAL_COPY) -> copies.Copy:
    """Make a draft in test mode for sites to practise on. It has a new seed, and uses complete randomization."""
    return copies.copy_trial(db=db, vault=vault, actor=actor, trial_id=trial_id, wanted=body)


@router.patch("/trials/{trial_id}")
def edit_draft(db: Db, actor: Manager, trial_id: str, body: DraftChange) -> SavedTrial:
    """Change a trial that has not been activated."""
    warnings = drafts.edit_draft(db=db, actor=actor, trial_id=trial_id, change=body)
    return SavedTrial(**dict(reading.view_trial(db=db, actor=actor, trial_id=trial_id)), warnings=warnings)


@router.post("/trials/{trial_id}/activate")
def activate_trial(db: Db, vault: Keys, actor: Manager, trial_id: str) -> TrialSummary:
    """Fix the design, publish the seed's commitment, and start recruiting."""
    return status.activate(db=db, vault=vault, actor=actor, trial_id=trial_id)


@router.post("/trials/{trial_id}/pause")
def pause_trial(db: Db, actor: Manager, trial_id: str, body: Reason = NO_REASON) -> TrialSummary:
    """Stop recruiting for now."""
    return status.change_status(db=db, actor=actor, trial_id=trial_id, to="paused", reason=body.reason)


@router.post("/trials/{trial_id}/resume")
def resume_trial(db: Db, actor: Manager, trial_id: str, body: Reason = NO_REASON) -> TrialSummary:
    """Recruit again after a pause."""
    return status.change_status(db=db, actor=actor, trial_id=trial_id, to="active", reason=body.reason)


@router.post("/trials/{trial_id}/close")
def close_trial(db: Db, actor: Manager, trial_id: str, body: Reason = NO_REASON) -> TrialSummary:
    """Stop recruiting for good. From now on the statistician's export holds the seed."""
    return status.change_status(db=db, actor=actor, trial_id=trial_id, to="closed", reason=body.reason)


@router.post("/trials/{trial_id}/sites", status_code=201)
def add_site(db: Db, actor: Manager, trial_id: str, body: NewSite) -> SiteView:
    """Add a site, before or while the trial runs."""
    return sites.add_site(db=db, actor=actor, trial_id=trial_id, new=body)


@router.patch("/trials/{trial_id}/sites/{code:path}")
def change_site(db: Db, actor: Manager, trial_id: str, code: str, body: SiteChange) -> SiteView:
    """Rename a site, set its time zone, close it, or open it again."""
    return sites.change_site(db=db, actor=actor, trial_id=trial_id, code=code, change=body)


@router.delete("/trials/{trial_id}/sites/{code:path}", status_code=204)
def remove_site(db: Db, actor: Manager, trial_id: str, code: str) -> None:
    """Take a site out of a draft."""
    sites.remove_site(db=db, actor=actor, trial_id=trial_id, code=code)
