"""Pages for those who watch over a trial, and take it from one state to the next."""

from trialdraw.web.oversight import audit_pages, overview_pages, status_pages, unblinded_pages

routers = [pages.router for pages in (overview_pages, status_pages, audit_pages, unblinded_pages)]
