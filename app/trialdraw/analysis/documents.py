"""What the calculators' questions and answers share."""

from math import isfinite
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from trialdraw.validation import Number

PValue = Annotated[Number, Field(gt=0, le=1)]
Power = Annotated[Number, Field(ge=0.1, le=0.9999)]
Rate = Annotated[Number, Field(ge=1e-6, le=1 - 1e-6)]
Amount = Annotated[Number, Field(ge=-1e9, le=1e9)]
Positive = Annotated[Number, Field(ge=1e-9, le=1e9)]
Ratio = Annotated[Number, Field(ge=0.01, le=100, description="Treatment to control.")]
Z = Annotated[Number, Field(ge=-40, le=40)]

Limit = Annotated[float | None, BeforeValidator(lambda value: value if value is not None and isfinite(value) else None)]
"""JSON has no infinity, so a limit that nothing can reach is null."""


def example(**question: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [question]})


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
