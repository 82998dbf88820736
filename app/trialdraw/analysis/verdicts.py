"""What a test is told at a look, and what it answers. Arrays are (trials, hypotheses)."""

from typing import NamedTuple

from trialdraw.analysis.numerics import Values


class Timing(NamedTuple):
    amount: Values
    """For each trial, the information so far, on any scale."""
    spending: Values
    """For each trial, how far along its spending function it is."""
    last: Values
    share: float = 0.5
    """At an unplanned look, how much has come in of what was still to come."""


class Verdict(NamedTuple):
    rejected: Values
    """At this look or before."""
    futile: Values
