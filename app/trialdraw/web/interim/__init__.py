"""Pages for looks, their reports, and the committee's recommendations."""

from trialdraw.web.interim import look_pages, recommendation_pages

routers = [look_pages.router, recommendation_pages.router]
