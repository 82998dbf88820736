"""Pages about people: signing in, their own account, and who has access."""

from trialdraw.web.accounts import admin_pages, link_pages, own_pages, people_pages, sign_in_pages

routers = [module.router for module in (sign_in_pages, link_pages, own_pages, people_pages, admin_pages)]
