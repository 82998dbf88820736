"""Pages about kits."""

from trialdraw.web.kits import replacement_pages, stock_pages

routers = [stock_pages.router, replacement_pages.router]
