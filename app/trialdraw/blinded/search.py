"""Searching the audit trail's public half."""

import re
from datetime import UTC, date, datetime, time
from typing import Annotated

from pydantic import Field
from sqlalchemy import ColumnElement, Text, cast
from sqlalchemy.dialects.postgresql import JSONB
from sqlmodel import col, func

from trialdraw.audit.tables import AuditEvent
from trialdraw.validation import Document, Line

Day = Annotated[date, Field(ge=date(2000, 1, 1), le=date(2999, 1, 1))]


class AuditSearch(Document):
    search: Line | None = Field(None, description="Words from the actor or the details, or an event's hash.")
    kind: Line | None = None
    since: Day | None = Field(None, description="The first day, in UTC.")
    until: Day | None = Field(None, description="The last day.")

    def conditions(self) -> list[ColumnElement[bool]]:
        # As jsonb, the details are spelt without escapes.
        details = cast(cast(AuditEvent.details, JSONB), Text)
        text = func.concat_ws(" ", AuditEvent.actor, AuditEvent.actor_name, details)
        found: list[ColumnElement[bool]] = [
            text.regexp_match(_in_any_case(word)) | (col(AuditEvent.hash) == word.lower())
            for word in (self.search or "").split()
        ]
        if self.kind:
            found.append(col(AuditEvent.kind) == self.kind)
        if self.since:
            found.append(col(AuditEvent.at) >= datetime.combine(self.since, time.min, UTC))
        if self.until:
            found.append(col(AuditEvent.at) <= datetime.combine(self.until, time.max, UTC))
        return found


def _in_any_case(word: str) -> str:
    """A pattern. The database's own idea of letter case depends on its locale, and may stop at Z."""
    return "".join(f"(?:{'|'.join(map(re.escape, {sign, sign.lower(), sign.upper()}))})" for sign in word)
