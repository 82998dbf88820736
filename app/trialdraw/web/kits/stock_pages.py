"""The pharmacist's pages: the stock, uploading kits, and moving them."""

from dataclasses import replace
from typing import Annotated, get_args

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.api.listing import ListOptions, listing
from trialdraw.api.routing import Db, Keys, page_router
from trialdraw.files.columns import Uploaded
from trialdraw.kits.moves import Move, move_kits
from trialdraw.kits.parsing import kit_file_columns
from trialdraw.kits.schemas import KitSelection, KitUploadOptions
from trialdraw.kits.uploads import upload_kits
from trialdraw.problems import Fault, Invalid, NotFound
from trialdraw.trials.schemas import TrialView
from trialdraw.unblinded import kits
from trialdraw.unblinded.reading import unblind
from trialdraw.validation import parse
from trialdraw.web.rendering import done, page
from trialdraw.web.visits import ThisTrial, Visit, Visiting, person_with

router = page_router()
Pharmacist = Annotated[Actor, person_with(Permission.KITS_MANAGE)]
_PAGE_SIZE = 50
_DONE = {"receive": "received", "quarantine": "put in quarantine", "release": "released", "remove": "removed"}


@router.get("/trials/{trial_id}/kits")
def kits_page(
    db: Db, visit: Visiting, actor: Pharmacist, trial: ThisTrial, find: str = "", cursor: str = "0"
) -> Response:
    options = parse(ListOptions, {"cursor": cursor, "limit": _PAGE_SIZE})
    reading = unblind(db=db, actor=actor, trial_id=trial.id, view="kits")
    found = listing(options, kits.kits(reading, find), kits.kit_sheet(reading))
    return page(visit, "kits/stock.html", trial=trial, held=kits.stock(reading), kits=found, find=find, cursor=cursor)


@router.get("/trials/{trial_id}/kits.csv", response_model=None)
def kits_file(db: Db, actor: Pharmacist, trial_id: str) -> object:
    reading = unblind(db=db, actor=actor, trial_id=trial_id, view="kits")
    return listing(ListOptions(format="csv"), kits.kits(reading), kits.kit_sheet(reading))


@router.get("/trials/{trial_id}/kits/upload")
def upload_page(visit: Visiting, actor: Pharmacist, trial: ThisTrial) -> Response:
    return _upload_form(visit, trial, None)


@router.post("/trials/{trial_id}/kits/upload")
def submit_upload(db: Db, vault: Keys, visit: Visiting, actor: Pharmacist, trial: ThisTrial) -> Response:
    checked = None
    with visit.keeping_faults():
        options = _upload_options(visit)
        checked = upload_kits(db=db, vault=vault, actor=actor, trial_id=trial.id, content=visit.file, options=options)
        if not options.dry_run:
            return page(visit, "kits/uploaded.html", trial=trial, uploaded=checked, in_transit=options.in_transit)
    return _upload_form(visit, trial, checked)


def _upload_form(visit: Visit, trial: TrialView, checked: Uploaded | None) -> Response:
    columns = kit_file_columns(trial.design, (site.code for site in trial.sites))
    return page(visit, "kits/upload.html", trial=trial, columns=columns, checked=checked)


def _upload_options(visit: Visit) -> KitUploadOptions:
    """The page asks where the kits are, and takes no answer for granted."""
    faults = [] if visit.file else [Fault("file", "Choose a file that lists kits.")]
    if "in_transit" not in visit.form:
        faults.append(Fault("in_transit", "Choose one."))
    if faults:
        raise Invalid(*faults)
    return visit.upload_options(KitUploadOptions)


@router.get("/trials/{trial_id}/kits/{move}")
def move_page(visit: Visiting, actor: Pharmacist, trial: ThisTrial, move: str) -> Response:
    return page(visit, "kits/move.html", trial=trial, move=_known(move), moving=None)


@router.post("/trials/{trial_id}/kits/{move}")
def submit_move(db: Db, visit: Visiting, actor: Pharmacist, trial: ThisTrial, move: str) -> Response:
    """A batch or a site can be many kits, so they are shown before anything is done to them."""
    step, moving = visit.form.get("step"), None
    with visit.keeping_faults():
        if step != "change":
            numbers = [line for line in visit.form.get("kits", "").splitlines() if line.strip()]
            selection = visit.read(KitSelection, kits=numbers)
            moving = move_kits(
                db=db, actor=actor, trial_id=trial.id, move=_known(move), selection=selection, dry_run=step != "confirm"
            )
            if step == "confirm":
                count = f"{len(moving.kits):,} kits have" if len(moving.kits) > 1 else "1 kit has"
                return done(visit, f"/trials/{trial.id}/kits", f"{count} been {_DONE[move]}.")
    # A fault in one number belongs to the box that holds them all.
    visit.faults = tuple(replace(fault, field=fault.field.partition(".")[0]) for fault in visit.faults)
    return page(visit, "kits/move.html", trial=trial, move=_known(move), moving=moving)


def _known(name: str) -> Move:
    moves: tuple[Move, ...] = get_args(Move)
    if move := next((move for move in moves if move == name), None):
        return move
    raise NotFound("There is nothing at this address.")
