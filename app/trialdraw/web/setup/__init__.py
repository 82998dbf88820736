"""Pages that set a trial up, and amend it."""

from trialdraw.access.roles import Permission
from trialdraw.api.routing import page_router
from trialdraw.web.setup import check_pages, compare_pages, design_pages, guide_pages, method_pages, site_pages
from trialdraw.web.visits import person_with

_guided = page_router()
for _address, _permission in {
    "/new-trial": Permission.TRIALS_REGISTER,
    "/trials/{trial_id}/design/change": Permission.DESIGN_AMEND,
}.items():
    for _pages in check_pages, guide_pages:
        _guided.include_router(_pages.router, prefix=_address, dependencies=[person_with(_permission)])

routers = [_guided, design_pages.router, compare_pages.router, method_pages.router, site_pages.router]
