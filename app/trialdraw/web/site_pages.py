"""The site form: enter a subject, check the answers, randomize, see the result.

What was entered travels from page to page sealed in the address. So every page can be reloaded or gone back
to, nothing is stored before the draw, and the draw is made from exactly what was confirmed.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Iterable
from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, Keys, page_router
from trialdraw.blinded.recruitment import latest_subjects
from trialdraw.design import SITE, Subject
from trialdraw.enrolment.enrol import enrol, look_up, rehearse
from trialdraw.enrolment.schemas import NewSubject
from trialdraw.problems import Conflict, Fault, Invalid, NotFound
from trialdraw.trials.reading import view_trial
from trialdraw.trials.schemas import TrialView
from trialdraw.validation import parse
from trialdraw.vault import BrokenSeal, Vault
from trialdraw.web.rendering import go_to, page, subject_path
from trialdraw.web.visits import Visit, Visiting, person_with

router = page_router()
Enroller = Annotated[Actor, person_with(Permission.SUBJECTS_ENROL)]
_LATEST = 20
_FACTOR = "factors."


@router.get("/trials/{trial_id}")
def trial_page(db: Db, visit: Visiting, actor: Enroller, trial_id: str, find: str = "") -> Response:
    if find.strip():
        try:
            found = look_up(db=db, actor=actor, trial_id=trial_id, subject_id=find.replace("\0", ""))
            return go_to(subject_path(trial_id, found.subject_id))
        except NotFound as missing:
            visit.faults = (Fault("find", str(missing)),)
    trial = view_trial(db=db, actor=actor, trial_id=trial_id)
    subjects = latest_subjects(db=db, actor=actor, trial=trial, limit=_LATEST)
    return page(visit, "trial.html", trial=trial, subjects=subjects, find=find)


@router.get("/trials/{trial_id}/randomize")
def entry_page(db: Db, vault: Keys, visit: Visiting, actor: Enroller, trial_id: str, entry: str = "") -> Response:
    values = {}
    if entry:
        request = _unseal(vault, actor, trial_id, entry)
        values = {_FACTOR + name: value for name, value in request.factors.items()}
        values |= {"subject_id": request.subject_id, "site": request.site}
    return _entry_form(visit, view_trial(db=db, actor=actor, trial_id=trial_id), values)


@router.post("/trials/{trial_id}/randomize")
def submit_entry(db: Db, vault: Keys, visit: Visiting, actor: Enroller, trial_id: str) -> Response:
    trial = view_trial(db=db, actor=actor, trial_id=trial_id)
    try:
        request = _read_form(trial, visit.form)
        rehearse(db=db, actor=actor, trial_id=trial_id, request=request)
    except Invalid as invalid:
        return _entry_form(visit, trial, visit.form, invalid.faults)
    except Conflict as conflict:
        return _entry_form(visit, trial, visit.form, [Fault("", str(conflict))])
    return go_to(f"/trials/{trial_id}/confirm", entry=_seal(vault, actor, trial_id, request))


@router.get("/trials/{trial_id}/confirm")
def confirm_page(db: Db, vault: Keys, visit: Visiting, actor: Enroller, trial_id: str, entry: str = "") -> Response:
    request = _unseal(vault, actor, trial_id, entry)
    found = rehearse(db=db, actor=actor, trial_id=trial_id, request=request)
    trial = view_trial(db=db, actor=actor, trial_id=trial_id)
    if isinstance(found, Subject):
        shown = {"subject_id": request.subject_id, "site": found.levels[SITE], "factors": found.values}
        return page(visit, "confirm.html", trial=trial, subject=shown, entry=entry)
    return page(visit, "already.html", trial=trial, subject=found)


@router.post("/trials/{trial_id}/confirm")
def submit_confirmation(db: Db, vault: Keys, actor: Enroller, trial_id: str, entry: str = "") -> Response:
    request = _unseal(vault, actor, trial_id, entry)
    enrolment = enrol(db=db, vault=vault, actor=actor, trial_id=trial_id, request=request)
    if enrolment.by != actor.id:  # Not a double click, so perhaps another patient: that page says so.
        return go_to(f"/trials/{trial_id}/confirm", entry=entry)
    return go_to(subject_path(trial_id, enrolment.answer.subject_id))


@router.get("/trials/{trial_id}/subjects/{subject_id:path}")
def result_page(db: Db, visit: Visiting, actor: Enroller, trial_id: str, subject_id: str) -> Response:
    subject = look_up(db=db, actor=actor, trial_id=trial_id, subject_id=subject_id)
    return page(visit, "result.html", trial=view_trial(db=db, actor=actor, trial_id=trial_id), subject=subject)


def _entry_form(visit: Visit, trial: TrialView, values: dict[str, str], faults: Iterable[Fault] = ()) -> Response:
    visit.faults = tuple(faults)
    return page(visit, "entry.html", trial=trial, values=values)


def _read_form(trial: TrialView, form: dict[str, str]) -> NewSubject:
    """Finds the faults in every field at once, so that nobody is sent back twice."""
    factors = {factor.name: form.get(_FACTOR + factor.name, "").strip() for factor in trial.design.factors}
    fields = {"subject_id": form.get("subject_id", ""), "site": form.get("site", ""), "factors": factors}
    faults: list[Fault] = []
    for check in lambda: parse(NewSubject, fields), lambda: trial.design.subject("", factors):
        try:
            check()
        except Invalid as invalid:
            faults += invalid.faults
    if faults:
        raise Invalid(*faults)
    return parse(NewSubject, fields)


def _seal(vault: Vault, actor: Actor, trial_id: str, request: NewSubject) -> str:
    sealed = vault.seal(request.model_dump_json().encode(), purpose=f"entry:{trial_id}:{actor.id}")
    return urlsafe_b64encode(sealed).decode().rstrip("=")


def _unseal(vault: Vault, actor: Actor, trial_id: str, entry: str) -> NewSubject:
    try:
        text = vault.unseal(urlsafe_b64decode(f"{entry}=="), purpose=f"entry:{trial_id}:{actor.id}")
    except (BrokenSeal, ValueError):
        raise NotFound("This address holds no entry of yours. Enter the subject's details again.") from None
    return NewSubject.model_validate_json(text)
