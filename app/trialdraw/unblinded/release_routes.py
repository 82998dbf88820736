"""The end of a trial."""

from typing import Annotated, Any

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListQuery, download, list_of, listing
from trialdraw.api.routing import Db, Keys, api_router
from trialdraw.exports.downloads import A_DATASET, DataQuery, dataset_download
from trialdraw.trials import status
from trialdraw.trials.routes import NO_REASON, Manager
from trialdraw.trials.schemas import Reason, TrialSummary
from trialdraw.unblinded import allocations, release
from trialdraw.unblinded.routes import JSON_LINES
from trialdraw.unblinded.schemas import Release, UnblindedSubject

router = api_router("/trials/{trial_id}", "The end")
Member = Annotated[Actor, requires(Permission.TRIAL_READ)]


@router.post("/lock")
def lock_trial(db: Db, actor: Manager, trial_id: str, body: Reason = NO_REASON) -> TrialSummary:
    """Stop recruiting for good, and take no more corrections. Emergency unblinding still works."""
    return status.change_status(db=db, actor=actor, trial_id=trial_id, to="locked", reason=body.reason)


@router.post("/release")
def release_trial(db: Db, vault: Keys, actor: Manager, trial_id: str) -> TrialSummary:
    """Open a locked trial's allocations and seed to every role in it."""
    return status.release(db=db, vault=vault, actor=actor, trial_id=trial_id)


@router.get("/release")
def get_release(db: Db, actor: Member, trial_id: str) -> Release:
    """The seed, beside the commitment that was published at activation."""
    return release.read_release(db=db, trial_id=trial_id)


@router.get("/release/subjects", **list_of(UnblindedSubject))
def list_released_subjects(db: Db, actor: Member, trial_id: str, options: ListQuery) -> Any:
    """Your sites' allocations."""
    reading = release.open_released(db=db, actor=actor, trial_id=trial_id)
    return listing(options, allocations.subjects(reading), allocations.subject_sheet(reading))


@router.get("/release/data", **A_DATASET)
def export_released_data(db: Db, actor: Member, trial_id: str, options: DataQuery) -> Response:
    """Your sites' subjects with their arms as a file, with a data dictionary and the history of each value."""
    reading = release.open_released(db=db, actor=actor, trial_id=trial_id)
    return dataset_download(allocations.subject_dataset(reading), options)


@router.get("/release/export", response_class=Response, responses={200: {"content": {JSON_LINES: {}}}})
def export_released_trial(db: Db, vault: Keys, actor: Member, trial_id: str) -> Response:
    """The file that `trialdraw verify` checks. Not for a role that is limited to sites."""
    lines = release.released_export(db=db, vault=vault, actor=actor, trial_id=trial_id)
    return download(lines, f"{trial_id}-export.jsonl", JSON_LINES)
