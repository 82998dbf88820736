"""Pages that take a file, and that give one."""

from trialdraw.web.files import import_pages

routers = [import_pages.router]
