"""Accounts, their sign-ins, and grants of roles."""

import hashlib
import secrets
from datetime import datetime

from sqlmodel import Field, SQLModel

from trialdraw.database.tables import json_column, time_column


def new_id() -> str:
    return secrets.token_hex(8)


def hashed(secret: str) -> str:
    """How tokens, links and cookies are stored. They are 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()


class Account(SQLModel, table=True):
    __tablename__ = "accounts"

    id: str = Field(default_factory=new_id, primary_key=True)
    email: str = Field(unique=True)
    name: str
    password_hash: str

    @property
    def actor_id(self) -> str:
        return f"person:{self.email}"


class SignIn(SQLModel, table=True):
    __tablename__ = "sign_ins"

    secret_hash: str = Field(primary_key=True)
    account_id: str = Field(foreign_key="accounts.id", index=True)
    started_at: datetime = time_column()
    seen_at: datetime = time_column()


class Grant(SQLModel, table=True):
    """A role that is held by a token, or is offered to a person by a link and held once they accept it.

    A grant is revoked, never deleted: who has been unblinded must stay known.
    """

    __tablename__ = "grants"

    id: str = Field(default_factory=new_id, primary_key=True)
    trial_id: str | None = Field(foreign_key="trials.id", index=True)
    role: str
    sites: list[str] | None = json_column(default=None)
    name: str
    token_hash: str | None = Field(default=None, unique=True)
    link_hash: str | None = Field(default=None, unique=True)
    email: str | None = None
    account_id: str | None = Field(default=None, foreign_key="accounts.id", index=True)
    issued_by: str
    issued_at: datetime = time_column()
    revoked_at: datetime | None = time_column(default=None)
