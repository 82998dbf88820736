"""Pages that show arms: for unblinded roles, and for everyone after the release."""

from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.api.listing import csv_download, download
from trialdraw.api.routing import Db, Keys, page_router
from trialdraw.unblinded import allocations, export, release
from trialdraw.unblinded.reading import unblind
from trialdraw.unblinded.routes import JSON_LINES
from trialdraw.web.oversight.audit_pages import receipts_in
from trialdraw.web.paging import ROWS, Before, paged
from trialdraw.web.rendering import page
from trialdraw.web.visits import Member, ThisTrial, Visiting, person_with

router = page_router()
Analyst = Annotated[Actor, person_with(Permission.ALLOCATIONS_READ)]
Pharmacist = Annotated[Actor, person_with(Permission.ARMS_READ)]
Committee = Annotated[Actor, person_with(Permission.BALANCE_READ)]


@router.get("/trials/{trial_id}/balance")
def balance_page(db: Db, visit: Visiting, actor: Committee, trial: ThisTrial) -> Response:
    balance = allocations.balance(unblind(db=db, actor=actor, trial_id=trial.id, view="balance"))
    return page(visit, "oversight/balance.html", trial=trial, balance=balance)


@router.get("/trials/{trial_id}/allocations")
def allocations_page(db: Db, visit: Visiting, actor: Pharmacist, trial: ThisTrial, before: Before = None) -> Response:
    rows = allocations.latest(unblind(db=db, actor=actor, trial_id=trial.id, view="arms"), ROWS + 1, before)
    return page(visit, "oversight/allocations.html", trial=trial, **paged(visit, rows))


@router.get("/trials/{trial_id}/allocations/arms.csv")
def arms_file(db: Db, actor: Pharmacist, trial_id: str) -> Response:
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="arms")
    return csv_download(allocations.arms(reading), allocations.arm_sheet(reading))


@router.get("/trials/{trial_id}/allocations/subjects.csv")
def allocations_file(db: Db, actor: Analyst, trial_id: str) -> Response:
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="subjects")
    return csv_download(allocations.subjects(reading), allocations.subject_sheet(reading))


@router.get("/trials/{trial_id}/allocations/export")
def export_file(db: Db, vault: Keys, actor: Analyst, trial_id: str) -> Response:
    lines = export.export_lines(unblind(db=db, actor=actor, trial_id=trial_id, view="export"), vault)
    return download(lines, f"{trial_id}-export.jsonl", JSON_LINES)


@router.api_route("/trials/{trial_id}/allocations/replay", methods=["GET", "POST"])
def replay_page(db: Db, vault: Keys, visit: Visiting, actor: Analyst, trial: ThisTrial) -> Response:
    result = None
    if visit.fields:
        with visit.keeping_faults():
            receipts = receipts_in(visit)
            result = export.verify(unblind(db=db, actor=actor, trial_id=trial.id, view="verification"), vault, receipts)
    return page(visit, "oversight/replay.html", trial=trial, result=result)


@router.api_route("/trials/{trial_id}/release", methods=["GET", "POST"])
def release_page(
    db: Db, vault: Keys, visit: Visiting, actor: Member, trial: ThisTrial, before: Before = None
) -> Response:
    reading = release.open_released(db=db, actor=actor, trial_id=trial.id)
    return page(
        visit,
        "oversight/release.html",
        trial=trial,
        release=release.read_release(db=db, trial_id=trial.id),
        whole=actor.sites is None,
        result=export.verify(reading, vault, []) if visit.fields and actor.sites is None else None,
        **paged(visit, allocations.latest(reading, ROWS + 1, before)),
    )


@router.get("/trials/{trial_id}/release/subjects.csv")
def released_allocations_file(db: Db, actor: Member, trial_id: str) -> Response:
    reading = release.open_released(db=db, actor=actor, trial_id=trial_id)
    return csv_download(allocations.subjects(reading), allocations.subject_sheet(reading))


@router.get("/trials/{trial_id}/release/export")
def released_export_file(db: Db, vault: Keys, actor: Member, trial_id: str) -> Response:
    lines = release.released_export(db=db, vault=vault, actor=actor, trial_id=trial_id)
    return download(lines, f"{trial_id}-export.jsonl", JSON_LINES)
