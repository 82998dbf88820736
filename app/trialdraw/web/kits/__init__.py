"""Pages about kits."""

from trialdraw.web.kits import stock_pages

routers = [stock_pages.router]
