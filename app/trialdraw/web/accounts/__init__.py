"""Pages about people: signing in, their own account, and who has access."""

from trialdraw.web.accounts import admin_pages, sign_in_pages

routers = [sign_in_pages.router, admin_pages.router]
