"""What the access routes take and give."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from trialdraw.access.roles import TrialRole
from trialdraw.api.times import Time
from trialdraw.validation import Document, Label, Line, fold


def _email(text: str) -> str:
    if not re.fullmatch(r"[^@\s]+@[^@\s]+", fold(text)):
        raise ValueError("Enter an email address, like name@example.org.")
    return fold(text)


Email = Annotated[Line, AfterValidator(_email)]


class NewGrant(Document):
    name: Line
    role: TrialRole
    sites: list[Label] | None = Field(
        None, description="Required for site, investigator and pharmacist; optional for edc and monitor."
    )


class NewInvitation(NewGrant):
    email: Email


class FirstAdmin(Document):
    name: Line
    email: Email


class NewAdminToken(Document):
    name: Line


class IssuedToken(BaseModel):
    id: str
    token: str = Field(description="Shown only this once.")


class IssuedInvitation(BaseModel):
    id: str
    link: str = Field(description="Shown only this once. It works once, and for seven days.")


class GrantView(BaseModel):
    id: str
    kind: Literal["token", "person", "invitation"]
    name: str
    email: str | None
    role: str
    unblinded: bool
    sites: list[str] | None
    issued_by: str = Field(description="Whoever issued a token or a link has seen it.")
    issued_at: Time
    revoked_at: Time | None
