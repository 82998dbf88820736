"""A look's frozen data."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from trialdraw.analysis.documents import Answer
from trialdraw.analysis.hypotheses import Family
from trialdraw.analysis.numerics import Values
from trialdraw.analysis.scores import Data
from trialdraw.design import SITE
from trialdraw.design.analysis import Outcome, is_within
from trialdraw.design.factors import Value
from trialdraw.design.observations import Observation


class Row(Answer):
    """One subject, as randomized."""

    subject_id: str = ""
    arm: str
    site: str = ""
    levels: dict[str, str] = Field({}, description="By factor, as used for the allocation.")
    factors: dict[str, Value] = Field({}, description="The raw values, likewise.")
    design_version: int = 1
    period: int = Field(0, description="Rises with each change of the open arms or their ratio.")
    open_arms: list[str] | None = Field(None, description="At the allocation. Null for all of them.")
    in_error: bool = False
    outcomes: dict[str, Observation] = {}
    first_look: int | None = Field(None, description="That saw a primary outcome, not `missing`. Null for this one.")
    known_after: int | None = Field(None, description="How many had been enrolled when that outcome came in.")


class Table:
    """The rows as arrays, for a single trial."""

    def __init__(self, family: Family, rows: Sequence[Row]) -> None:
        self.rows, plan = rows, family.plan
        self.arm = np.array([[family.arms.index(row.arm) for row in rows]], int)
        self.in_subgroup = np.array([[bool(plan.subgroup) and is_within(plan.subgroup, r.levels) for r in rows]], bool)
        strata: dict[object, int] = {}
        names = plan.stratify_by or []
        keys = ((row.period, *(row.site if n == SITE else row.levels.get(n) for n in names)) for row in rows)
        self.stratum = 2 * np.array([[strata.setdefault(key, len(strata)) for key in keys]], int) + self.in_subgroup
        self._members = []
        for arm, in_subgroup in family.hypotheses:
            was_open = np.array([row.open_arms is None or family.arms[arm] in row.open_arms for row in rows], bool)
            pair = (self.arm[0] == arm) | (self.arm[0] == family.control) & was_open
            self._members.append(pair & (self.in_subgroup[0] | (not in_subgroup)))

    @property
    def members(self) -> Values:
        """(hypotheses, subjects): those on its arm, and their concurrent controls."""
        return np.array(self._members, bool)

    def data(self, outcome: Outcome) -> Data:
        known = [row.outcomes.get(outcome.name) for row in self.rows]
        field = "time" if outcome.type == "survival" else "value"
        values = np.array([[getattr(one, field, None) for one in known]], float)
        events = np.array([[bool(one and one.event) for one in known]], bool)
        return Data(self.arm, self.stratum, ~np.isnan(values), np.nan_to_num(values), events)
