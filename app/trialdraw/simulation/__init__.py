"""Many trials at once, by the same methods that run live. Needs no database. The names here are public."""

from trialdraw.problems import Invalid
from trialdraw.simulation.conformance import check_method
from trialdraw.simulation.plan import simulate
from trialdraw.simulation.rerandomization import rerandomize

__all__ = ["Invalid", "check_method", "rerandomize", "simulate"]
