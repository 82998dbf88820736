"""Pages that set a trial up, and amend it."""

from fastapi import APIRouter

routers: list[APIRouter] = []
