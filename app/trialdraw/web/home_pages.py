"""A person's trials."""

from fastapi import Response

from trialdraw.access.roles import Permission
from trialdraw.api.routing import Db, page_router
from trialdraw.trials.reading import list_trials
from trialdraw.web.rendering import page
from trialdraw.web.visits import Person, Visiting

router = page_router()


@router.get("/")
def home_page(db: Db, visit: Visiting, person: Person) -> Response:
    return page(visit, "home.html", trials=list_trials(db=db, caller=person), Permission=Permission)
