"""What the trial routes take and give."""

from functools import cache
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, Field, model_validator

from trialdraw.design import Design
from trialdraw.design.document import MOST_SITES, MethodChoice
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, Flag, Identifier, Line, refuse_repeats

Blinding = Literal["double", "open"]
Mode = Literal["live", "test"]
Status = Literal["draft", "active", "paused", "closed", "locked", "released"]


@cache
def _time_zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def time_zones() -> list[str]:
    return sorted(_time_zones().values())


def _time_zone(name: str) -> str:
    if name.lower() not in _time_zones():
        raise ValueError("Must be the name of an IANA time zone, like Europe/London.")
    return _time_zones()[name.lower()]


TimeZone = Annotated[Line, AfterValidator(_time_zone)]


class NewSite(Document):
    code: Identifier
    name: Line | None = None
    timezone: TimeZone = "UTC"
    open: Flag = True


class SiteChange(Document):
    """What is left out stays as it is."""

    name: Line | None = None
    timezone: TimeZone | None = None
    open: Flag | None = Field(None, description="A closed site enrols nobody. Its subjects stay.")


class NewTrial(Document):
    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=64)
    title: Line
    blinding: Blinding
    mode: Mode = "live"
    seed: str | None = Field(None, pattern="^[0-9a-fA-F]{64}$", description="Only for a test trial.")
    sites: Annotated[list[NewSite], Field(max_length=MOST_SITES)] = []
    design: Design

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.seed and self.mode != "test":
            raise Invalid(Fault("seed", 'Only a trial with "mode": "test" takes a seed. A live one is secret.'))
        refuse_repeats("sites", (site.code for site in self.sites))
        return self


class DraftChange(Document):
    """What is left out stays as it is. So do the parameters of a method that is sent with its name alone."""

    title: Line | None = None
    blinding: Blinding | None = None
    design: Design | None = None


class Reason(Document):
    reason: Line | None = None


class SiteView(BaseModel):
    code: str
    name: str | None
    timezone: str
    open: bool

    @property
    def title(self) -> str:
        return f"{self.name} ({self.code})" if self.name else self.code


class TrialSummary(BaseModel):
    id: str
    title: str
    blinding: Blinding
    mode: Mode
    status: Status
    seed_commitment: str | None = Field(description="The seed's SHA-256, from activation on.")


class TrialView(TrialSummary):
    design_version: int = Field(description="0 while the trial is a draft.")
    design: Design = Field(description="Without the method's parameters.")
    has_hidden_closures: bool = Field(description="Some arm that looks open here was closed after a look.")
    sites: list[SiteView]

    @property
    def recruiting_sites(self) -> list[SiteView]:
        return [site for site in self.sites if site.open and self.status == "active"]

    def site(self, code: str) -> SiteView:
        return next(site for site in self.sites if site.code == code)


class SavedTrial(TrialView):
    warnings: list[str]


class MethodInUse(BaseModel):
    method: MethodChoice
    version: int
    warnings: list[str]
