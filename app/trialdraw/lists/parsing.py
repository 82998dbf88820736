"""Reads a list file against a design."""

from collections.abc import Iterable
from dataclasses import dataclass

from trialdraw.design import SITE, Design
from trialdraw.files.columns import Column, Layout, one_of
from trialdraw.files.reading import Table, read_table
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import fold

_REDCAP = {"arm": "redcap_randomization_group", "code": "redcap_randomization_number", SITE: "redcap_data_access_group"}
_STRATUM = Column(":stratum", read=fold, required=False, aliases=["stratum", "strata"])
"""blockrand's. No factor's name has a colon."""


@dataclass(frozen=True)
class Entry:
    line: int
    stratum: tuple[str, ...]
    arm: str
    code: str | None


def list_columns(design: Design, sites: Iterable[str]) -> list[Column]:
    levels = {"arm": [arm.code for arm in design.arms], SITE: list(sites)} | design.groups
    return [
        *(
            one_of(name, levels[name], "in the design", [_REDCAP[name]] if name in _REDCAP else [])
            for name in ["arm", *design.strata]
        ),
        Column("code", "Each subject's randomization code", required=False, aliases=[_REDCAP["code"]]),
    ]


def read_list(content: bytes, design: Design, sites: Iterable[str], layout: Layout) -> tuple[list[Entry], list[str]]:
    """The file's rows in order, and the headings that were not read."""
    table = read_table(content, [*list_columns(design, sites), *([] if design.strata else [_STRATUM])], layout)
    _refuse_other_strata(design, table)
    return [
        Entry(line, tuple(row[name] for name in design.strata), row["arm"], row.get("code"))
        for line, row in table.read(dict).items()
    ], table.unread


def _refuse_other_strata(design: Design, table: Table) -> None:
    """A stratified list that was read as one sequence would be neither balanced nor random."""
    factors = {fold(factor.name) for factor in design.factors} | {SITE}
    from_redcap = set(table.headings) & set(_REDCAP.values())  # There, every other column is a stratum.
    others = [heading for heading in table.unread if from_redcap or fold(heading) in factors]
    if len({row.get(_STRATUM.name) for row in table.rows.values()}) > 1:
        others.append("stratum")
    if others:
        message = "The list is split by this, but it is not among the design's strata."
        raise Invalid(Fault(others[0], message, others[0], design.strata))
