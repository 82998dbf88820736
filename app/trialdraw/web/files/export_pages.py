"""The files behind the pages' download links."""

from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, page_router
from trialdraw.blinded import recruitment
from trialdraw.exports.downloads import DataQuery, dataset_download
from trialdraw.unblinded import allocations, release
from trialdraw.unblinded.reading import unblind
from trialdraw.web.visits import Member, Visiting, person_with

router = page_router()
Blinded = Annotated[Actor, person_with(Permission.BLINDED_READ)]
Pharmacist = Annotated[Actor, person_with(Permission.ARMS_READ)]


@router.get("/trials/{trial_id}/data")
def blinded_data(db: Db, actor: Blinded, trial_id: str, options: DataQuery) -> Response:
    return dataset_download(recruitment.dataset(db=db, actor=actor, trial_id=trial_id), options)


@router.get("/trials/{trial_id}/allocations/data")
def unblinded_data(db: Db, visit: Visiting, actor: Pharmacist, trial_id: str, options: DataQuery) -> Response:
    whole = visit.may(Permission.ALLOCATIONS_READ)
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="data" if whole else "arms/data")
    return dataset_download((allocations.subject_dataset if whole else allocations.arm_dataset)(reading), options)


@router.get("/trials/{trial_id}/release/data")
def released_data(db: Db, actor: Member, trial_id: str, options: DataQuery) -> Response:
    reading = release.open_released(db=db, actor=actor, trial_id=trial_id)
    return dataset_download(allocations.subject_dataset(reading), options)
