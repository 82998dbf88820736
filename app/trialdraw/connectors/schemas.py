"""What the connection routes take and give."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, HttpUrl, SecretStr, model_validator

from trialdraw.api.times import Time
from trialdraw.connectors.webhook_events import SENT
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, Flag, Label, Line, match, refuse_repeats

System = Literal["webhook", "redcap", "openclinica"]
SYSTEMS: dict[System, str] = {"webhook": "Webhook", "redcap": "REDCap", "openclinica": "OpenClinica"}


def _address(text: str) -> str:
    try:
        url = HttpUrl(text)
    except ValueError:
        raise ValueError("Must be a whole address, starting with https://.") from None
    if url.username or url.password:
        raise ValueError("Must not have a user name or password in it.")
    return str(url)


def _variable(text: str) -> str:
    """These go into REDCap's filter logic, so they must hold nothing that it could read as more than a name."""
    name = text.strip().removeprefix("[").removesuffix("]").lower()
    if not re.fullmatch(r"[a-z0-9_]+", name):
        raise ValueError("Must be a variable name: letters, digits and underscores.")
    return name


Address = Annotated[str, Field(max_length=2000), AfterValidator(_address)]
Variable = Annotated[str, Field(max_length=100), AfterValidator(_variable)]
EventType = Annotated[
    str,
    AfterValidator(lambda kind: match("", kind, SENT, what="an event that is sent")),
    Field(json_schema_extra={"examples": list(SENT)}),
]


class WebhookSettings(Document):
    url: Address
    events: list[EventType] = Field([], description="The types to send. If empty, all that there are or will be.")


class FieldSource(Document):
    field: Variable = Field(description="REDCap's variable, or OpenClinica's `question1`, `question2` and so on.")
    values: dict[Label, Label] = Field(
        {}, description="Each coded value's level, or `yes` or `no`. If empty, values are taken as they come."
    )


class FieldMap(Document):
    factors: dict[Label, FieldSource] = Field({}, description="For each of the design's factors.")
    eligibility: dict[Label, FieldSource] = Field({}, description="For each of the design's questions.")
    sites: dict[Label, Label] = Field({}, description="The site code for each name that the other system uses.")

    @property
    def sources(self) -> list[str]:
        return [source.field for source in (*self.factors.values(), *self.eligibility.values())]


class RedcapSettings(FieldMap):
    url: Address = Field(description="The API's address, which ends in `/api/`.")
    event: Variable | None = Field(None, description="In a longitudinal project, the event that has all the fields.")
    ready_field: Variable
    ready_value: Annotated[Label, Field(pattern=r"^[A-Za-z0-9_.-]+$")] = "1"
    result_field: Variable = Field(description="Gets the code, or in an open trial the arm.")
    code_field: Variable | None = Field(None, description="Gets the code.")
    kit_field: Variable | None = Field(None, description="Gets the kit.")
    message_field: Variable | None = Field(None, description="Gets the reason for a refusal.")
    subject_id_field: Variable | None = Field(None, description="If the subject's id is not the record's name.")
    site_field: Variable | None = Field(None, description="If the site is not the data access group.")
    site: Label | None = Field(None, description="If every record is at this one site.")
    poll_seconds: int = Field(300, ge=1, le=86_400, description="How often to look for missed triggers.")

    @property
    def read(self) -> list[str]:
        return [self.ready_field, *self.sources, *filter(None, [self.subject_id_field, self.site_field])]

    @property
    def written(self) -> dict[str, str]:
        """By the setting that names each."""
        names = "result_field", "code_field", "kit_field", "message_field"
        return {name: field for name in names if (field := getattr(self, name))}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        taken = set(self.read)
        for name, field in self.written.items():
            if field in taken:
                raise Invalid(Fault(name, "This field is written to, so it can be used for nothing else.", field))
            taken.add(field)
        if self.site and (self.site_field or self.sites):
            raise Invalid(Fault("site", "Name one site for all records, or say how to find each one's. Not both."))
        return self


class OpenClinicaSettings(FieldMap):
    answer: Literal["code", "arm", "kit"] = Field("code", description="What OpenClinica is given to store.")
    add_sites: Flag = Field(False, description="Add each site that OpenClinica names, with its OID as its code.")

    @model_validator(mode="after")
    def _names_questions(self) -> Self:
        questions = [f"question{number}" for number in range(1, 1 + len(self.sources))]
        for part in "factors", "eligibility":
            for name, source in getattr(self, part).items():
                match(f"{part}.{name}.field", source.field, questions, what="what OpenClinica calls a factor")
        return self


AnySettings = WebhookSettings | RedcapSettings | OpenClinicaSettings


class ConnectionSettings(Document):
    """Has one of `webhook`, `redcap` and `openclinica`."""

    name: Line
    paused: Flag = False
    webhook: WebhookSettings | None = None
    redcap: RedcapSettings | None = None
    openclinica: OpenClinicaSettings | None = None

    @model_validator(mode="after")
    def _has_one_system(self) -> Self:
        if sum(getattr(self, system) is not None for system in SYSTEMS) != 1:
            raise Invalid(Fault("", "Give the settings of one system.", allowed=list(SYSTEMS)))
        if isinstance(self.settings, FieldMap):
            refuse_repeats(f"{self.system}.sites", self.settings.sites)
        return self

    @property
    def system(self) -> System:
        return next(system for system in SYSTEMS if getattr(self, system) is not None)

    @property
    def settings(self) -> AnySettings:
        return getattr(self, self.system)  # type: ignore[no-any-return]

    @property
    def host(self) -> str | None:
        called = self.webhook or self.redcap
        return urlsplit(called.url).netloc if called else None


class NewConnection(ConnectionSettings):
    redcap_token: SecretStr | None = Field(
        None, description="Never shown. A change that keeps the address can omit it."
    )


class ProblemView(BaseModel):
    about: str = Field(description="A record, subject or site. Empty for the connection as a whole.")
    message: str
    since: Time


class ConnectionView(ConnectionSettings):
    id: str
    problems: list[ProblemView] = Field(description="What is wrong now: the oldest 100.")
    waiting: int | None = Field(description="How many events a webhook has not taken yet.")
    next_try_at: Time | None = Field(description="While it is failing.")


class ConnectionSecret(BaseModel):
    """Shown only this once."""

    id: str
    signing_secret: str | None = Field(None, description="For a webhook's receiver.")
    trigger_url: str | None = Field(None, description="For the REDCap project's Data Entry Trigger.")
    username: str | None = Field(None, description="For OpenClinica.")
    password: str | None = Field(None, description="For OpenClinica.")


class Retry(Document):
    since: AwareDatetime | None = Field(None, description="Send a webhook every event from this time on, again.")
    skip: Flag = Field(False, description="Pass over the event that a webhook keeps refusing.")


class LogEntryView(BaseModel):
    number: int
    at: Time
    about: str
    ok: bool
    message: str
