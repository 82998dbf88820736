"""A trial's sites, for its manager."""

from typing import Annotated

from fastapi import Response

from trialdraw.access.actors import Actor
from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, page_router
from trialdraw.problems import Fault, Invalid, NotFound
from trialdraw.trials import sites
from trialdraw.trials.schemas import NewSite, SiteChange, SiteView, TrialView, time_zones
from trialdraw.validation import fold, quoted
from trialdraw.web.rendering import done, page
from trialdraw.web.visits import ThisTrial, Visiting, person_with

router = page_router()
Manager = Annotated[Actor, person_with(Permission.TRIAL_MANAGE)]


@router.get("/trials/{trial_id}/sites")
def sites_page(visit: Visiting, actor: Manager, trial: ThisTrial) -> Response:
    return page(visit, "setup/sites.html", trial=trial, zones=time_zones())


@router.post("/trials/{trial_id}/sites")
def submit_site(db: Db, visit: Visiting, actor: Manager, trial: ThisTrial) -> Response:
    with visit.keeping_faults():
        site = sites.add_site(db=db, actor=actor, trial_id=trial.id, new=visit.read(NewSite))
        return done(visit, f"/trials/{trial.id}/sites", f"Site {site.title} was added.")
    return sites_page(visit, actor, trial)


@router.get("/trials/{trial_id}/sites/{code:path}")
def site_page(visit: Visiting, actor: Manager, trial: ThisTrial, code: str) -> Response:
    return page(visit, "setup/site.html", trial=trial, site=_site(trial, code), zones=time_zones())


@router.post("/trials/{trial_id}/sites/{code:path}")
def submit_site_change(db: Db, visit: Visiting, actor: Manager, trial: ThisTrial, code: str) -> Response:
    action, back = visit.form.get("action"), f"/trials/{trial.id}/sites"
    with visit.keeping_faults():
        if action == "remove":
            if any(fold(site.code) == fold(code) for site in trial.sites):  # A second click finds it gone.
                sites.remove_site(db=db, actor=actor, trial_id=trial.id, code=code)
            return done(visit, back, f"Site {code} was removed.")
        if action in ("closed", "reopened"):
            change = SiteChange(open=action == "reopened")
        else:
            action, change = "changed", visit.read(SiteChange)
            if _site(trial, code).name and not change.name:
                raise Invalid(Fault("name", "Enter the site's name."))
        site = sites.change_site(db=db, actor=actor, trial_id=trial.id, code=code, change=change)
        return done(visit, back, f"Site {site.title} was {action}.")
    return site_page(visit, actor, trial, code)


def _site(trial: TrialView, code: str) -> SiteView:
    for site in trial.sites:
        if fold(site.code) == fold(code):
            return site
    raise NotFound(f"This trial has no site {quoted(code)}.")
