"""Pages that take a file, and that give one."""

from trialdraw.web.files import export_pages, import_pages

routers = [import_pages.router, export_pages.router]
