"""The interactive API reference, from files that we serve ourselves."""

from fastapi import Depends, Response
from fastapi.responses import FileResponse

from trialdraw.access.guards import Public
from trialdraw.api.routing import page_router
from trialdraw.web.rendering import STATIC

router = page_router()


@router.get("/docs", dependencies=[Depends(Public())])
def docs_page() -> Response:
    return FileResponse(STATIC / "docs.html")
