"""The unblinded views, and what only the statistician may set."""

from typing import Annotated, Any

from fastapi import Depends, Query, Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListQuery, download, list_of, listing, short_listing
from trialdraw.api.routing import FILE_BODY, Db, Keys, api_router, uploaded_file
from trialdraw.audit.schemas import VerificationQuery
from trialdraw.design.document import MethodChoice
from trialdraw.exports.downloads import A_DATASET, DataQuery, dataset_download
from trialdraw.files.columns import Uploaded, UploadOptions
from trialdraw.lists import uploads
from trialdraw.proof.export import Verification
from trialdraw.trials import drafts
from trialdraw.trials.concealed import describe, method_of
from trialdraw.trials.schemas import MethodInUse
from trialdraw.unblinded import allocations, export
from trialdraw.unblinded.list_stock import list_stock
from trialdraw.unblinded.reading import unblind
from trialdraw.unblinded.schemas import Balance, StratumStock, SubjectArm, UnblindedSubject

router = api_router("/trials/{trial_id}/unblinded", "Unblinded views")
Analyst = Annotated[Actor, requires(Permission.ALLOCATIONS_READ)]
Designer = Annotated[Actor, requires(Permission.METHOD_MANAGE)]
Pharmacist = Annotated[Actor, requires(Permission.ARMS_READ)]
Committee = Annotated[Actor, requires(Permission.BALANCE_READ)]
JSON_LINES = "application/jsonl"


@router.get("/subjects", **list_of(UnblindedSubject))
def list_unblinded_subjects(db: Db, actor: Analyst, trial_id: str, options: ListQuery) -> Any:
    """Every allocation, in order, with the probabilities that it was drawn from."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="subjects")
    return listing(options, allocations.subjects(reading), allocations.subject_sheet(reading))


@router.get("/arms", **list_of(SubjectArm))
def list_arms(db: Db, actor: Pharmacist, trial_id: str, options: ListQuery) -> Any:
    """The arms of your sites' subjects."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="arms")
    return listing(options, allocations.arms(reading), allocations.arm_sheet(reading))


@router.get("/data", **A_DATASET)
def export_unblinded_data(db: Db, actor: Analyst, trial_id: str, options: DataQuery) -> Response:
    """Every subject with their arm and outcomes as a file, with a data dictionary and the history of each value."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="data")
    return dataset_download(allocations.subject_dataset(reading), options)


@router.get("/arms/data", **A_DATASET)
def export_arms(db: Db, actor: Pharmacist, trial_id: str, options: DataQuery) -> Response:
    """The arms and kits of your sites' subjects as a file, without factors or outcomes."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="arms/data")
    return dataset_download(allocations.arm_dataset(reading), options)


@router.get("/balance")
def get_balance(db: Db, actor: Committee, trial_id: str) -> Balance:
    """Counts by arm: overall, by level and by stratum."""
    return allocations.balance(unblind(db=db, actor=actor, trial_id=trial_id, view="balance"))


@router.get("/verification")
def verify_trial(db: Db, vault: Keys, actor: Analyst, trial_id: str, options: VerificationQuery) -> Verification:
    """Replay the whole trial, and compare it with what is stored."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="verification")
    return export.verify(reading, vault, options.receipt)


@router.get("/export", response_class=Response, responses={200: {"content": {JSON_LINES: {}}}})
def export_trial(db: Db, vault: Keys, actor: Analyst, trial_id: str) -> Response:
    """The file that `trialdraw verify` checks. It holds the seed only once the trial is closed."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="export")
    return download(export.export_lines(reading, vault), f"{trial_id}-export.jsonl", JSON_LINES)


@router.get("/method")
def get_method(db: Db, actor: Designer, trial_id: str) -> MethodInUse:
    """The method, with the parameters that blinded roles cannot read."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="method")
    return describe(method_of(reading.stored_design), reading.blinding)


@router.put("/method")
def replace_method(db: Db, actor: Designer, trial_id: str, body: MethodChoice) -> MethodInUse:
    """Replace a draft's method and all of its parameters."""
    return drafts.replace_method(db=db, actor=actor, trial_id=trial_id, choice=body)


@router.get("/lists", **list_of(StratumStock))
def list_rows_left(db: Db, actor: Designer, trial_id: str, options: ListQuery) -> Any:
    """How many of the list's rows each stratum has, and has left."""
    stock = list_stock(unblind(db=db, actor=actor, trial_id=trial_id, view="lists"))
    return short_listing(options, stock, StratumStock, f"{trial_id}-list-stock")


@router.post("/lists", status_code=201, openapi_extra=FILE_BODY, responses={200: {"model": Uploaded}})
def upload_list(
    db: Db,
    actor: Designer,
    trial_id: str,
    options: Annotated[UploadOptions, Query()],
    content: Annotated[bytes, Depends(uploaded_file)],
    response: Response,
) -> Uploaded:
    """Append a file to the list. Columns: `arm`, one for each stratum factor, and optionally `code`."""
    response.status_code = 200 if options.dry_run else 201
    return uploads.upload_list(db=db, actor=actor, trial_id=trial_id, content=content, options=options)


@router.delete("/lists", status_code=204)
def discard_list(db: Db, actor: Designer, trial_id: str) -> None:
    """Discard all that has been uploaded to a draft."""
    uploads.discard_list(db=db, actor=actor, trial_id=trial_id)
