"""The audit trail: searching it, and checking its chain."""

import re
from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.api.listing import csv_download
from trialdraw.api.routing import Db, page_router
from trialdraw.blinded import trail
from trialdraw.blinded.search import AuditSearch
from trialdraw.problems import Fault, Invalid
from trialdraw.proof.chain import OPAQUE_KIND
from trialdraw.proof.events import KINDS
from trialdraw.validation import parse, quoted
from trialdraw.web.paging import ROWS, Before, paged
from trialdraw.web.rendering import page
from trialdraw.web.visits import ThisTrial, Visit, Visiting, person_with

router = page_router()
Monitor = Annotated[Actor, person_with(Permission.AUDIT_VERIFY)]
_KINDS = sorted([OPAQUE_KIND, *(kind for kind, event in KINDS.items() if not event.opaque)])


@router.get("/trials/{trial_id}/audit")
def audit_page(db: Db, visit: Visiting, actor: Monitor, trial: ThisTrial, before: Before = None) -> Response:
    rows = []
    with visit.keeping_faults():
        rows = trail.latest(db=db, actor=actor, trial_id=trial.id, wanted=_search(visit), limit=ROWS + 1, before=before)
    return page(visit, "oversight/audit.html", trial=trial, kinds=_KINDS, **paged(visit, rows))


@router.get("/trials/{trial_id}/audit.csv")
def audit_file(db: Db, visit: Visiting, actor: Monitor, trial: ThisTrial) -> Response:
    return csv_download(
        trail.found(db=db, actor=actor, trial_id=trial.id, wanted=_search(visit)), trail.sheet(trial.id)
    )


@router.api_route("/trials/{trial_id}/audit/check", methods=["GET", "POST"])
def chain_page(db: Db, visit: Visiting, actor: Monitor, trial: ThisTrial) -> Response:
    result = None
    if visit.fields:
        with visit.keeping_faults():
            result = trail.verify_chain(db=db, trial_id=trial.id, receipts=receipts_in(visit))
    return page(visit, "oversight/chain.html", trial=trial, result=result)


def receipts_in(visit: Visit) -> list[str]:
    receipts = visit.form.get("receipts", "").replace(",", " ").split()
    for receipt in receipts:
        if not re.fullmatch("[0-9a-fA-F]{64}", receipt):
            raise Invalid(Fault("receipts", f"{quoted(receipt)} is not a receipt. Each has 64 letters and digits."))
    return receipts


def _search(visit: Visit) -> AuditSearch:
    asked = visit.request.query_params
    return parse(AuditSearch, {name: asked[name] for name in AuditSearch.model_fields if asked.get(name, "").strip()})
