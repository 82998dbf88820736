"""Boundaries, tests, estimates and sample sizes. Needs no database. The names here are public."""

from trialdraw.analysis.calculators import calculate
from trialdraw.problems import Invalid

__all__ = ["Invalid", "calculate"]
