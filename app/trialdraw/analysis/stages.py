"""A two-arm trial's data so far, as a summary of each arm in each stage."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trialdraw.analysis.decisions import refuse_surplus
from trialdraw.analysis.documents import Amount, Positive
from trialdraw.analysis.numerics import Values
from trialdraw.analysis.statistics import Sample, normal_z, pooled_sd, score_z, t_z
from trialdraw.design.plans import MOST_LOOKS, Plan
from trialdraw.problems import Fault, Invalid, faults_under
from trialdraw.validation import Document, needed, refuse_unused

Count = Annotated[int, Field(strict=True, ge=0, le=10_000_000)]


class ArmSummary(Document):
    n: Annotated[Count, Field(ge=2)] = Field(title="Subjects")
    mean: Amount | None = Field(None, title="Mean")
    sd: Positive | None = Field(None, title="SD")
    events: Count | None = Field(None, title="Events")

    def sample(self, endpoint: str) -> Sample:
        if endpoint == "means":
            refuse_unused(self, endpoint, "events")
            return Sample(self.n, needed(self.mean, "mean", endpoint), needed(self.sd, "sd", endpoint))
        refuse_unused(self, endpoint, "mean", "sd")
        if (events := needed(self.events, "events", endpoint)) > self.n:
            raise Invalid(Fault("events", f"Must be at most n, which is {self.n}.", events))
        return Sample(self.n, events / self.n)


class Stage(Document):
    treatment: ArmSummary = Field(title="Treatment")
    control: ArmSummary = Field(title="Control")


class StagedTrial(Document):
    endpoint: Literal["means", "rates"] = Field(title="Endpoint")
    design: Plan = Field(title="Plan")
    direction: Literal["upper", "lower"] = Field("upper", description="Which side of control is better.")
    test: Literal["z", "t"] = Field("z", title="Test of means")
    null_difference: Amount = Field(
        0, title="Difference under the null", description="Treatment minus control: a margin, if not 0."
    )
    stages: list[Stage] = Field(min_length=1, max_length=MOST_LOOKS, description="Each stage's own subjects.")

    @model_validator(mode="after")
    def _can_be_tested(self) -> Self:
        refuse_surplus("stages", len(self.stages), looks=len(self.design.information))
        if self.endpoint == "rates":
            refuse_unused(self, "rates", "test")
            if abs(self.null_difference) > 0.99:
                raise Invalid(Fault("null_difference", "Must be from -0.99 to 0.99.", self.null_difference))
        if self.sd() == 0:
            raise Invalid(Fault("stages", "Every subject has the same outcome, so there is no variance to test by."))
        return self

    @property
    def sign(self) -> int:
        return 1 if self.direction == "upper" else -1

    def own(self) -> tuple[Sample, Sample]:
        """Treatment and control, with an item for each stage."""
        return self._arm("treatment"), self._arm("control")

    def cumulative(self) -> tuple[Sample, Sample]:
        return _accumulate(self._arm("treatment")), _accumulate(self._arm("control"))

    def z(self, arms: tuple[Sample, Sample], null: float) -> Values:
        statistic = score_z if self.endpoint == "rates" else t_z if self.test == "t" else normal_z
        return self.sign * statistic(*arms, null)

    def sd(self) -> float:
        """Of one outcome, pooled over all the data."""
        treatment, control = self.cumulative()
        if self.endpoint == "means":
            return float(pooled_sd(treatment, control)[-1])
        rate = np.average([treatment.mean[-1], control.mean[-1]], weights=[treatment.n[-1], control.n[-1]])
        return float(np.sqrt(rate * (1 - rate)))

    def _arm(self, arm: str) -> Sample:
        samples = []
        for index, stage in enumerate(self.stages):
            with faults_under(f"stages.{index}.{arm}"):
                samples.append(getattr(stage, arm).sample(self.endpoint))
        return Sample(*np.array(samples, float).T)


def _accumulate(stages: Sample) -> Sample:
    n = stages.n.cumsum()
    mean = (stages.n * stages.mean).cumsum() / n
    between = np.tril(stages.n * (stages.mean - mean[:, None]) ** 2).sum(axis=1)
    within = ((stages.n - 1) * stages.sd**2).cumsum()
    return Sample(n, mean, np.sqrt((within + between) / (n - 1)))
