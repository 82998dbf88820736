"""What both kinds of verification take."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from trialdraw.validation import Document


class VerificationOptions(Document):
    """Strict, since a misspelt `receipt` that was passed over would look like one that had been found."""

    receipt: list[Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")]] = Field(
        [], description="Receipts that must be in the trail. Repeat the parameter for each."
    )


VerificationQuery = Annotated[VerificationOptions, Query()]
