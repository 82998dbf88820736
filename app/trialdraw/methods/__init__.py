"""Allocation methods. The names here are public, and are all that a plugin needs."""

from trialdraw.design import Design
from trialdraw.methods.interface import (
    Allocated,
    Counted,
    Draws,
    Event,
    Method,
    Missed,
    Observed,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
    Unsuitable,
)

__all__ = [
    "Allocated",
    "Counted",
    "Design",
    "Draws",
    "Event",
    "Method",
    "Missed",
    "Observed",
    "Parameters",
    "Proposal",
    "State",
    "Subjects",
    "Tally",
    "Unsuitable",
]
