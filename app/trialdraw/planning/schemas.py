"""What the planning routes take and give."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from trialdraw.design.document import MethodChoice
from trialdraw.simulation.doses import DoseAssumptions
from trialdraw.simulation.plan import Scenario
from trialdraw.simulation.results import Result
from trialdraw.validation import Label


class MethodView(BaseModel):
    name: str
    version: int
    summary: str
    parameters: dict[str, Any] = Field(description="A JSON Schema.")


class Probabilities(BaseModel):
    probabilities: dict[str, float] = Field(description="By arm.")


class NewSimulation(Scenario):
    sample: str | None = Field(
        None, description="CSV text to take subjects from, with a column for each factor, and `site` if it is used."
    )


class SimulationView(BaseModel):
    id: str
    status: Literal["queued", "running", "done", "failed"]
    progress: float = Field(description="From 0 to 1.")
    seconds: float = Field(description="Spent computing, by all workers together.")
    result: Result | None
    error: str | None = Field(description="Why it failed.")


class NewCandidate(DoseAssumptions):
    method: MethodChoice = Field(description="A parameter that is left out has its default, never the trial's value.")
    strata: list[Label] = []
    subjects: Annotated[int, Field(strict=True, ge=1)] = Field(description="In each simulated trial.")


class Candidate(SimulationView):
    method: MethodChoice
    strata: list[str]
    subjects: int
    assumed: dict[str, Any] = Field(description="`truth` and the other assumptions that were given.")
    warnings: list[str] = Field(description="How it would be easy to guess.")
    fits: bool = Field(
        description="The trial still has the arms, factors and number of sites that were simulated; and with a truth, "
        "the primary outcome, the population and the analysis plan."
    )
