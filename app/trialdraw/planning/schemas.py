"""What the planning routes take and give."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from trialdraw.simulation.plan import Scenario
from trialdraw.simulation.results import Result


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
