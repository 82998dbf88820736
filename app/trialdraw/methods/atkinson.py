"""Atkinson's D_A-optimal biased coin.

With X the earlier subjects' rows and Z their slots as indicators, the slots that a regression on X would
predict for a new row x are b = Z'X (X'X)⁺ x, and the information on the treatment contrasts is C = Z'(I - H)Z.
Slot k's directional derivative is r'C⁺r, where r is its indicator less b.

The linear algebra is written out, with replicates on the last axis. That is many times faster than LAPACK on
thousands of small matrices, and gives the same digits on every processor, which replay needs.
"""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from trialdraw.design import Design
from trialdraw.methods import chances
from trialdraw.methods.interface import (
    Counted,
    Draws,
    Event,
    Floats,
    Method,
    Parameters,
    Proposal,
    State,
    Subjects,
    Tally,
    Unsuitable,
)
from trialdraw.validation import Label, match

MOST_TERMS = 60
_DEPENDENT = 1e-10
"""A column depends on those before it if no more than this share of its sum of squares is its own."""


class AtkinsonParameters(Parameters):
    ordered: list[Label] = Field([], description="Factors whose levels enter as 1, 2, 3… rather than as indicators.")


class Atkinson(Method[AtkinsonParameters]):
    """Favours the arm that would most sharpen the treatment estimate, after adjusting for the factors."""

    name = "atkinson"
    version = 1
    parameter_model = AtkinsonParameters
    equal_slots = True

    def __init__(self, design: Design, parameters: AtkinsonParameters) -> None:
        super().__init__(design, parameters)
        self.ordered = {
            match("ordered", name, design.groups, what="a factor with levels") for name in parameters.ordered
        }
        self.terms = count_terms(design, self.ordered)
        if self.terms > MOST_TERMS:
            reason = f"The model would have {self.terms} terms, and can have {MOST_TERMS}. Use minimization."
            raise Unsuitable("name", reason, self.name)

    def tallies(self) -> dict[str, Tally]:
        """[X Z]'[X Z], flattened. X is measured from its first row, or a number far from 0 would lose its digits."""
        return {"products": Tally((self.terms + self.slots) ** 2), "origin": Tally(self.terms)}

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        products = state["products"].T.reshape(self.terms + self.slots, -1, subjects.replicates)
        x = model_terms(self.design, subjects, self.ordered)
        predicted, information = _regress(products, x, state["origin"].T)
        residuals = np.eye(self.slots)[:, :, None] - predicted[:, None]
        residuals -= residuals.mean(axis=0)
        derivatives = (residuals**2).sum(axis=0)
        # For two slots C is a common factor. For more, it is left out until every contrast can be estimated.
        if self.slots > 2:
            reduced = np.concatenate([information[:-1, :-1], residuals[:-1]], axis=1)
            inverses = _eliminate(reduced, np.full((self.slots - 1, 1), 1e-6))
            weighted = (reduced[:, self.slots - 1 :] ** 2 * inverses[:, None]).sum(axis=0)
            derivatives = np.where(inverses.all(axis=0), weighted, derivatives)
        return Proposal(chances.in_proportion(derivatives.T))

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Counted):
            x, origin = model_terms(self.design, event.subjects, self.ordered), state["origin"].T
            np.copyto(origin[1:], x[1:], where=state["products"][:, 0] == 0)
            row, sign = np.concatenate([x - origin, abs(event.taken.T)]), event.taken.sum(axis=1)
            products = state["products"]
            change = (row[:, None] * (sign * row)).reshape(-1, event.subjects.replicates).T
            products += change
            if (sign < 0).any():  # What rounding leaves of a subject who is taken out would pass for information.
                products[abs(products) < _DEPENDENT * abs(change)] = 0
                products[products[:, 0] == 0] = 0


def count_terms(design: Design, ordered: set[str]) -> int:
    return 1 + sum(len(f.groups) - 1 if f.groups and f.name not in ordered else 1 for f in design.factors)


def model_terms(design: Design, subjects: Subjects, ordered: set[str]) -> Floats:
    """(terms, replicates): an intercept, each number, and an indicator for each level but a factor's first."""
    terms: list[ArrayLike] = [np.ones(subjects.replicates)]
    for factor in design.factors:
        if not factor.groups:
            terms.append(subjects.numbers[factor.name])
        elif factor.name in ordered:
            terms.append(subjects.levels[factor.name] + 1.0)
        else:
            terms += [subjects.levels[factor.name] == level for level in range(1, len(factor.groups))]
    return np.array(terms, dtype=float)


def _regress(products: Floats, x: Floats, origin: Floats, *, projected: bool = False) -> tuple[Floats, Floats]:
    """b and C."""
    terms = len(x)
    matrix = np.zeros((len(products), len(products) + 1, x.shape[1]))
    matrix[:, :-1], matrix[:terms, -1] = products, x - origin * x[0]
    inverses = _eliminate(matrix, _floors(products[:terms, :terms]))
    predicted = -matrix[terms:, -1]
    # All generalized inverses agree on a mix of earlier rows. Moore and Penrose's takes any other row as the
    # nearest such mix.
    if not projected and (novel := ((inverses == 0) & (abs(matrix[:terms, -1]) > 1e-9)).any(axis=0)).any():
        products, x, origin = products[..., novel], x[..., novel], origin[..., novel]
        nearest = _nearest_mix(products[:terms, :terms], x, origin)
        predicted[:, novel] = _regress(products, nearest, origin, projected=True)[0]
    return predicted, matrix[terms:, terms:-1]


def _nearest_mix(squares: Floats, x: Floats, origin: Floats) -> Floats:
    """Take out of x each direction in which X'X has no extent, by Gram and Schmidt's process."""
    terms = len(x)
    matrix = np.concatenate([squares, np.broadcast_to(np.eye(terms)[:, :, None], squares.shape)], axis=1)
    dependent = _eliminate(matrix, _floors(squares)) == 0
    vectors = np.concatenate([matrix[:, terms:] * dependent[:, None], x[None]])
    vectors[:-1, 0] -= (vectors[:-1] * origin).sum(axis=1)  # What is nearest is judged from the true origin.
    for j, direction in enumerate(vectors[:-1]):
        length = (direction**2).sum(axis=0) + ~dependent[j]
        vectors[j + 1 :] -= ((vectors[j + 1 :] * direction).sum(axis=1) / length)[:, None] * direction
    nearest: Floats = vectors[-1]
    return nearest


def _floors(squares: Floats) -> Floats:
    return _DEPENDENT * squares.diagonal().T


def _eliminate(matrix: Floats, floors: Floats) -> Floats:
    """Gaussian elimination in place, one pivot for each floor. Returns their inverses: 0 for one at its floor."""
    inverses = np.zeros((len(floors), matrix.shape[2]))
    for j, floor in enumerate(floors):
        np.divide(1, matrix[j, j], out=inverses[j], where=matrix[j, j] > floor)
        matrix[j + 1 :, j + 1 :] -= (matrix[j + 1 :, j] * inverses[j])[:, None] * matrix[j, j + 1 :]
    return inverses
