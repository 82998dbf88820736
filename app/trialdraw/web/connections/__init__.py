"""Pages about a trial's connections to outside systems."""

from trialdraw.web.connections import settings_pages, state_pages

routers = [settings_pages.router, state_pages.router]
