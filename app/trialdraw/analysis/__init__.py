"""Boundaries, tests, estimates and sample sizes for two arms. Needs no database. The names here are public."""

from trialdraw.analysis.bounds import boundaries
from trialdraw.analysis.calculators import calculate
from trialdraw.analysis.combination import inverse_normal
from trialdraw.analysis.fisher import fisher_product
from trialdraw.analysis.statistics import Sample, score_z, t_z
from trialdraw.analysis.survival import log_rank
from trialdraw.design.plans import Plan
from trialdraw.problems import Invalid

__all__ = [
    "Invalid",
    "Plan",
    "Sample",
    "boundaries",
    "calculate",
    "fisher_product",
    "inverse_normal",
    "log_rank",
    "score_z",
    "t_z",
]
