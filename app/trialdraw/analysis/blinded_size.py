"""The sample size again, from the pooled variance or rate. Nothing here knows an arm."""

from typing import Literal

from pydantic import Field

from trialdraw.analysis.documents import Amount, Positive, Rate, Ratio, example
from trialdraw.analysis.sample_size import SampleSize, SizeQuestion, sample_size
from trialdraw.design.plans import Plan
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, needed, refuse_unused


class BlindedQuestion(Document):
    model_config = example(endpoint="means", difference=5, pooled_sd=12)

    endpoint: Literal["means", "rates"] = Field(title="Endpoint")
    design: Plan = Field(Plan(), title="Plan")
    allocation_ratio: Ratio = Field(1, title="Allocation ratio")
    difference: Amount = Field(description="Treatment minus control, as planned and not as observed.")
    null_difference: Amount = Field(0, title="Difference under the null")
    test: Literal["z", "t"] = Field("z", title="Test of means")
    pooled_sd: Positive | None = Field(
        None, title="Pooled SD", description="Of all outcomes so far, taken as one sample."
    )
    pooled_rate: Rate | None = Field(None, title="Pooled rate")


def blinded_reestimation(question: BlindedQuestion) -> SampleSize:
    same = {name: value for name, value in question if name not in ("difference", "pooled_sd", "pooled_rate")}
    if question.endpoint == "means":
        refuse_unused(question, "means", "pooled_rate")
        sd = needed(question.pooled_sd, "pooled_sd", "means")
        return sample_size(SizeQuestion(**same, difference=question.difference, sd=sd))
    refuse_unused(question, "rates", "pooled_sd")
    share = question.allocation_ratio / (1 + question.allocation_ratio)
    control = needed(question.pooled_rate, "pooled_rate", "rates") - share * question.difference
    treatment = control + question.difference
    if not all(1e-6 <= rate <= 1 - 1e-6 for rate in (treatment, control)):
        message = f"With this pooled rate, the arms' rates would be {treatment:.3g} and {control:.3g}."
        raise Invalid(Fault("difference", f"{message} Both must lie between 0 and 1.", question.difference))
    try:
        return sample_size(SizeQuestion(**same, treatment_rate=treatment, control_rate=control))
    except Invalid as invalid:
        if (fault := invalid.faults[0]).field != "treatment_rate":
            raise
        raise Invalid(Fault("difference", fault.message, question.difference)) from None
