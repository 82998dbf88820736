"""One page for importing sites, outcomes or a history."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.access.signatures import sign
from trialdraw.api.routing import Db, Keys, page_router
from trialdraw.files.columns import Column, Uploaded, UploadOptions
from trialdraw.imports.history import import_history
from trialdraw.imports.history_file import history_columns
from trialdraw.imports.outcomes import import_outcomes, outcome_file_columns
from trialdraw.imports.schemas import HistoryOptions, OutcomeFileOptions
from trialdraw.imports.sites import SITE_COLUMNS, import_sites
from trialdraw.proof.events.subjects import HistoryImported
from trialdraw.trials.schemas import TrialView
from trialdraw.web.rendering import page
from trialdraw.web.visits import ThisTrial, Visit, Visiting, person_with

router = page_router()
Manager = Annotated[Actor, person_with(Permission.TRIAL_MANAGE)]
Recorder = Annotated[Actor, person_with(Permission.OUTCOMES_RECORD)]
Statistician = Annotated[Actor, person_with(Permission.HISTORY_IMPORT)]


@router.api_route("/trials/{trial_id}/import/sites", methods=["GET", "POST"])
def sites_page(db: Db, visit: Visiting, actor: Manager, trial: ThisTrial) -> Response:
    act = partial(import_sites, db=db, actor=actor)
    return _import(visit, trial, "sites", SITE_COLUMNS, UploadOptions, act)


@router.api_route("/trials/{trial_id}/import/outcomes", methods=["GET", "POST"])
def outcomes_page(db: Db, visit: Visiting, actor: Recorder, trial: ThisTrial) -> Response:
    act = partial(import_outcomes, db=db, actor=actor)
    return _import(visit, trial, "outcomes", outcome_file_columns(trial.design), OutcomeFileOptions, act)


@router.api_route("/trials/{trial_id}/import/history", methods=["GET", "POST"])
def history_page(db: Db, vault: Keys, visit: Visiting, actor: Statistician, trial: ThisTrial) -> Response:
    def act(*, trial_id: str, content: bytes, options: HistoryOptions) -> Uploaded:
        signer = actor if options.dry_run else sign(db=db, actor=actor, password=visit.form.get("password", ""))
        return import_history(db=db, vault=vault, actor=signer, trial_id=trial_id, content=content, options=options)

    columns = history_columns(trial.design, [site.code for site in trial.sites])
    return _import(visit, trial, "history", columns, HistoryOptions, act)


def _import(
    visit: Visit,
    trial: TrialView,
    what: str,
    columns: list[Column],
    model: type[UploadOptions],
    act: Callable[..., Uploaded],
) -> Response:
    result, stored = None, False
    if visit.fields:
        with visit.keeping_faults():
            options = visit.upload_options(model)
            result, stored = act(trial_id=trial.id, content=visit.file, options=options), not options.dry_run
    shown = {"what": what, "columns": columns, "result": result, "stored": stored, "meaning": HistoryImported.meaning}
    return page(visit, "files/import.html", trial=trial, **shown)
