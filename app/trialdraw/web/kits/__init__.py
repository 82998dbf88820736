"""Pages about kits."""

from fastapi import APIRouter

routers: list[APIRouter] = []
