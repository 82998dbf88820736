"""What the unblinded routes take and give."""

from pydantic import BaseModel, Field

from trialdraw.api.times import Time
from trialdraw.trials.schemas import Mode
from trialdraw.validation import Document


class SubjectArm(BaseModel):
    subject_id: str
    site: str
    code: str
    arm: str
    mode: Mode


class UnblindedSubject(SubjectArm):
    sequence: int
    factors: dict[str, str | int | float] = Field(description="As they were sent: a number is raw.")
    levels: dict[str, str] = Field(description="As the method saw them: a number is banded.")
    probabilities: dict[str, float]
    slot: int = Field(description="Which of its arm's slots the subject took, from 0.")
    notes: dict[str, float] = Field(description="What the method noted, such as `block_size`.")
    randomized_at: Time
    design_version: int


class StratumBalance(BaseModel):
    levels: dict[str, str]
    counts: dict[str, int]


class Balance(BaseModel):
    mode: Mode
    overall: dict[str, int] = Field(description="By arm.")
    levels: dict[str, dict[str, dict[str, int]]] = Field(description="By factor, then level, then arm.")
    strata: list[StratumBalance] = Field(description="Each of the design's strata that has a subject.")


class StratumStock(BaseModel):
    levels: dict[str, str]
    rows: int
    left: int


class UploadOptions(Document):
    dry_run: bool = Field(False, description="Check the file, and store nothing.")
