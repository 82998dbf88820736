"""What a pharmacist reads of kits, and does with them."""

from typing import Annotated, Any

from fastapi import Depends, Query, Response

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListQuery, list_of, listing
from trialdraw.api.routing import FILE_BODY, Db, Keys, api_router, uploaded_file
from trialdraw.files.columns import Uploaded
from trialdraw.kits import uploads
from trialdraw.kits.moves import move_kits
from trialdraw.kits.schemas import KitSelection, KitUploadOptions, KitView, MovedKits, Stock
from trialdraw.unblinded import kits
from trialdraw.unblinded.reading import unblind

router = api_router("/trials/{trial_id}/unblinded/kits", "Kits")
Pharmacist = Annotated[Actor, requires(Permission.KITS_MANAGE)]


@router.get("", **list_of(KitView))
def list_kits(db: Db, actor: Pharmacist, trial_id: str, options: ListQuery) -> Any:
    """Your sites' kits, in the order of uploading, each with its arm, state and subject."""
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="kits")
    return listing(options, kits.kits(reading), kits.kit_sheet(reading))


@router.get("/stock")
def get_stock(db: Db, actor: Pharmacist, trial_id: str) -> Stock:
    """Your sites' stock by arm, with warnings: low stock, expiry, and labels that give the arms away."""
    return kits.stock(unblind(db=db, actor=actor, trial_id=trial_id, view="stock"))


@router.post("", status_code=201, openapi_extra=FILE_BODY, responses={200: {"model": Uploaded}})
def upload_kits(
    db: Db,
    vault: Keys,
    actor: Pharmacist,
    trial_id: str,
    options: Annotated[KitUploadOptions, Query()],
    content: Annotated[bytes, Depends(uploaded_file)],
    response: Response,
) -> Uploaded:
    """Add a file of kits to your sites. Columns: `kit`, `arm`, `site`, and optionally `expires` and `batch`."""
    response.status_code = 200 if options.dry_run else 201
    return uploads.upload_kits(db=db, vault=vault, actor=actor, trial_id=trial_id, content=content, options=options)


@router.post("/receive")
def receive_kits(db: Db, actor: Pharmacist, trial_id: str, body: KitSelection) -> MovedKits:
    """Record that kits in transit have reached their site."""
    return move_kits(db=db, actor=actor, trial_id=trial_id, move="receive", selection=body)


@router.post("/quarantine")
def quarantine_kits(db: Db, actor: Pharmacist, trial_id: str, body: KitSelection) -> MovedKits:
    """Stop kits from being dispensed. A warning lists those of the batch or site that subjects hold."""
    return move_kits(db=db, actor=actor, trial_id=trial_id, move="quarantine", selection=body)


@router.post("/release")
def release_kits(db: Db, actor: Pharmacist, trial_id: str, body: KitSelection) -> MovedKits:
    """End the quarantine of kits."""
    return move_kits(db=db, actor=actor, trial_id=trial_id, move="release", selection=body)


@router.post("/remove")
def remove_kits(db: Db, actor: Pharmacist, trial_id: str, body: KitSelection) -> MovedKits:
    """Remove kits that were never dispensed. Their numbers can be uploaded again."""
    return move_kits(db=db, actor=actor, trial_id=trial_id, move="remove", selection=body)
