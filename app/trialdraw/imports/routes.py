"""Files of sites, of outcomes, and of a moving trial's history."""

from typing import Annotated

from fastapi import Depends, Query, Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.routing import FILE_BODY, Db, Keys, api_router, uploaded_file
from trialdraw.files.columns import Uploaded, UploadOptions
from trialdraw.imports import history, outcomes, sites
from trialdraw.imports.schemas import HistoryOptions, Imported, OutcomeFileOptions

router = api_router("/trials/{trial_id}", "Imports")
Manager = Annotated[Actor, requires(Permission.TRIAL_MANAGE)]
Recorder = Annotated[Actor, requires(Permission.OUTCOMES_RECORD)]
Statistician = Annotated[Actor, requires(Permission.HISTORY_IMPORT)]
File = Annotated[bytes, Depends(uploaded_file)]


@router.post("/imports/sites", status_code=201, openapi_extra=FILE_BODY, responses={200: {"model": Imported}})
def import_sites(
    db: Db, actor: Manager, trial_id: str, options: Annotated[UploadOptions, Query()], content: File, response: Response
) -> Imported:
    """Add or change sites. Columns: `code`, and optionally `name`, `timezone` and `open`."""
    response.status_code = 200 if options.dry_run else 201
    return sites.import_sites(db=db, actor=actor, trial_id=trial_id, content=content, options=options)


@router.post("/imports/outcomes", status_code=201, openapi_extra=FILE_BODY, responses={200: {"model": Imported}})
def import_outcomes(
    db: Db,
    actor: Recorder,
    trial_id: str,
    options: Annotated[OutcomeFileOptions, Query()],
    content: File,
    response: Response,
) -> Imported:
    """Record outcomes. Columns: `subject_id`, then an outcome's name, or `time:NAME` and `event:NAME` for survival."""
    response.status_code = 200 if options.dry_run else 201
    return outcomes.import_outcomes(db=db, actor=actor, trial_id=trial_id, content=content, options=options)


@router.post("/unblinded/history", status_code=201, openapi_extra=FILE_BODY, responses={200: {"model": Uploaded}})
def import_history(
    db: Db,
    vault: Keys,
    actor: Statistician,
    trial_id: str,
    options: Annotated[HistoryOptions, Query()],
    content: File,
    response: Response,
) -> Uploaded:
    """Take over the allocations that another system made: once, after activation and before any other subject.

    Columns: `subject_id`, `site`, `arm`, `randomized_at`, each factor, and optionally `sequence`, `code`, `kit` and
    `block:size`.
    """
    response.status_code = 200 if options.dry_run else 201
    return history.import_history(db=db, vault=vault, actor=actor, trial_id=trial_id, content=content, options=options)
