"""What the blinded routes take and give."""

from datetime import date
from typing import Annotated

from pydantic import BaseModel, Field

from trialdraw.api.times import Time
from trialdraw.audit.standings import Standing
from trialdraw.trials.schemas import Mode, Status


class BlindedSubject(Standing):
    subject_id: str
    site: str
    code: str
    kit: str | None = Field(description="The first that they were given. See `replacement_kit`.")
    factors: dict[str, str | int | float] = Field(description="As they were used. See `corrected_factors`.")
    randomized_at: Time
    site_date: date = Field(description="The day of that, in the site's time zone.")
    design_version: int
    from_paper: bool
    imported: bool = Field(description="Another system randomized them, before the trial moved here.")
    mode: Mode


class SiteRecruitment(BaseModel):
    code: str
    name: str | None
    open: bool
    subjects: int


class Summary(BaseModel):
    """Every count is of the caller's own sites."""

    status: Status
    mode: Mode
    target_size: int | None
    subjects: int
    sites: list[SiteRecruitment]
    levels: dict[str, dict[str, int]] = Field(description="Subjects by factor, then by level.")


class ChainVerification(BaseModel):
    ok: bool
    events: int
    head: Annotated[str, Field(description="The last event's hash. Keep it, and give it as a receipt later.")]
    problems: list[str]
