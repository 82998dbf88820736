"""What the routes for looks and recommendations take and give."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trialdraw.analysis.changes.amended import Populations
from trialdraw.analysis.live import Findings
from trialdraw.api.times import Time
from trialdraw.blinded.descriptions import Description
from trialdraw.design.analysis import Population
from trialdraw.design.document import MOST_SUBJECTS, MethodChoice
from trialdraw.interim.changes import SwitchedComparison
from trialdraw.problems import Fault, Invalid
from trialdraw.trials.schemas import Mode
from trialdraw.validation import Document, Flag, Label, Line

_Size = Annotated[int, Field(strict=True, ge=1, le=MOST_SUBJECTS)]
ADAPTATIONS = ("close_arms", "target_size", "events", "population")


class NewLook(Document):
    final: Flag = Field(False, description="Spend all the error that is left. No later look tests anything.")
    safety_only: Flag = Field(False, description="Test nothing, and spend nothing.")
    unplanned: Flag = Field(False, description="Under a combination test: an extra look, before the last planned one.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (kinds := [name for name, is_set in self if is_set])[1:]:
            raise Invalid(Fault(kinds[1], f"A look cannot be both this and {kinds[0]}. Choose one.", True))
        return self


class Advice(Document):
    action: Literal["continue", "adapt", "stop"]
    close_arms: Annotated[list[Label], Field(max_length=50)] = []
    target_size: _Size | None = None
    events: _Size | None = Field(None, description="For survival, in place of the plan's.")
    population: Population = Field({}, description="The levels that may still enter, by factor.")
    reason: Line = Field(description="Blinded roles never read it.")

    @model_validator(mode="after")
    def _says_what_to_do(self) -> Self:
        given = [name for name in ADAPTATIONS if getattr(self, name)]
        if self.action == "adapt" and not given:
            raise Invalid(Fault("action", "Say what is to change: the arms, the size or the population.", "adapt"))
        if self.action != "adapt" and given:
            raise Invalid(Fault(given[0], f"This goes with the action adapt, and the action is {self.action}."))
        return self


class Recommendation(Advice):
    look: int
    number: int
    recorded_at: Time
    recorded_by: str
    state: Literal["open", "accepted", "superseded"] = Field(description="A later one, or a later look, supersedes it.")
    accepted_at: Time | None = None
    accepted_by: str | None = None


class Acceptance(Document):
    method: MethodChoice | None = Field(None, description="Only if the present parameters do not suit the arms left.")


class Report(Findings):
    """As it is stored, and read by later releases. A field may be added, but never changed."""

    pooled: Description
    by_arm: dict[str, Description]
    switching: list[SwitchedComparison] = Field([], description="Once any subject has switched treatment.")
    amendments: dict[str, Populations] = Field({}, description="By arm, once two versions of the design have outcomes.")


class ClosedReport(Report):
    stage: None = Field(None, exclude=True)
    mode: Mode
    taken_at: Time
    taken_by: str
    last_event: int = Field(description="The data are frozen as they stood at this position in the audit trail.")
    design_version: int
    data_hash: str
    recommendations: list[Recommendation]
