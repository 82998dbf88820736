"""The combination rules, as planned. Each takes the stages' own z, so far, along the last axis."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from trialdraw.analysis.bounds import boundaries
from trialdraw.analysis.circular import circle
from trialdraw.analysis.combination import inverse_normal
from trialdraw.analysis.fisher import fisher_test
from trialdraw.analysis.numerics import Values, steps, tail, z_of
from trialdraw.design.analysis import Analysis
from trialdraw.problems import Fault, Invalid


class Rule(Protocol):
    binding: bool

    def limits(self, z: Values) -> tuple[Values, Values]:
        """The next stage's own z rejects at the first, and is futile below the second."""

    def conditional_error(self, z: Values) -> Values: ...


class InverseNormal:
    def __init__(self, plan: Analysis) -> None:
        self.bounds = boundaries(plan)
        self.binding = self.bounds.binding

    def limits(self, z: Values) -> tuple[Values, Values]:
        k, t = z.shape[-1], self.bounds.information
        weights = np.sqrt(steps(t))
        efficacy, futility = (
            (bound[k] * np.sqrt(t[k]) - z @ weights[:k]) / weights[k]
            for bound in (self.bounds.efficacy, self.bounds.futility)
        )
        return efficacy, futility

    def conditional_error(self, z: Values) -> Values:
        t = self.bounds.information
        return self.bounds.conditional_error(t[z.shape[-1] - 1], inverse_normal(z, t)[..., -1])


class Fisher:
    """Bauer and Köhne's test, whose last stage is at the full level, unless alpha_1 is given."""

    binding = True

    def __init__(self, plan: Analysis) -> None:
        try:
            self.test = fisher_test(
                plan.information,
                plan.alpha,
                alpha_0=plan.alpha_0 or 1,
                binding=True,
                rule="given_alpha_1" if plan.alpha_1 else "full_alpha",
                alpha_1=plan.alpha_1 or 0,
            )
        except Invalid:
            message = "No product test with these levels has size alpha. Raise alpha_0, or change alpha_1."
            raise Invalid(Fault("alpha_0", message, plan.alpha_0)) from None

    def limits(self, z: Values) -> tuple[Values, Values]:
        return _z_limit(self.test.needed(tail(z))), _z_limit(self.test.alpha_0[z.shape[-1]])

    def conditional_error(self, z: Values) -> Values:
        return self.test.conditional_error(tail(z))


class Circular:
    binding = True

    def __init__(self, plan: Analysis) -> None:
        self.circle = circle(plan.alpha, plan.alpha_0 or 0.5)

    def limits(self, z: Values) -> tuple[Values, Values]:
        if z.shape[-1] == 0:
            return self.circle.radius, self.circle.futility
        return self.circle.second_bound(z[..., 0]), -np.inf

    def conditional_error(self, z: Values) -> Values:
        return self.circle.conditional_error(z[..., 0])


def _z_limit(p: Values) -> Values:
    return np.where(p >= 1, -np.inf, z_of(p))


def rule_of(plan: Analysis) -> Rule:
    return _rule(plan.model_dump_json())


@lru_cache(maxsize=32)
def _rule(document: str) -> Rule:
    plan = Analysis.model_validate_json(document)
    if plan.combination == "fisher":
        return Fisher(plan)
    return Circular(plan) if plan.combination == "circular" else InverseNormal(plan)
