"""Reads the file of a moving trial's earlier allocations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time
from functools import partial
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field

from trialdraw.design import SITE, Design, Subject
from trialdraw.design.entry import check_subject_id
from trialdraw.design.factors import Factor
from trialdraw.files.columns import Column, Layout, checked_as, one_of
from trialdraw.files.dates import DateOrder, read_moment
from trialdraw.files.reading import read_table
from trialdraw.kits.parsing import KIT_HEADINGS
from trialdraw.methods.blocks import PermutedBlocks
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Identifier

MOST_SUBJECTS = 50_000
SUBJECT_ID = Column(
    "subject_id", "The subject's ID", checked_as(Identifier), aliases=["subject", "record id", "participant id"]
)
BLOCK_SIZE = "block:size"
"""No factor's name has a colon."""
_COUNT = checked_as(Annotated[int, Field(ge=0, le=10**9)])


@dataclass(frozen=True)
class Earlier:
    """An allocation that the earlier system made."""

    line: int
    subject_id: str
    subject: Subject
    arm: str
    randomized_at: datetime
    code: str | None
    kit: str | None
    block_size: int | None

    @property
    def site(self) -> str:
        return self.subject.levels[SITE]

    def fault(self, field: str, message: str, value: object = None) -> Fault:
        return Fault(field, message, value, line=self.line)


def history_columns(design: Design, sites: Sequence[str], dates: DateOrder | None = None) -> list[Column]:
    columns = [
        SUBJECT_ID,
        one_of(SITE, sites, "a site of this trial"),
        one_of("arm", (arm.code for arm in design.arms), "an arm of this trial"),
        Column(
            "randomized_at",
            "Like 2031-03-25 14:30, in the site's own time. The date alone will do",
            partial(read_moment, order=dates),
            aliases=["randomised at", "randomization date", "randomisation date"],
        ),
        *map(_factor_column, design.factors),
        Column("sequence", "A number that gives the order, if the times do not", _COUNT, required=False),
        Column("code", "Their randomization code, to keep it", required=False),
    ]
    if design.kits:
        columns.append(Column("kit", "The kit that they were given", required=False, aliases=KIT_HEADINGS))
    if design.method.name == PermutedBlocks.name:
        hint = "The size of their block, if the earlier system tells it"
        columns.append(Column(BLOCK_SIZE, hint, _COUNT, required=False, aliases=["block size"]))
    return columns


def _factor_column(factor: Factor) -> Column:
    if factor.levels:
        return one_of(factor.name, factor.levels, "one of its levels")
    return Column(factor.name, "A number", factor.read, is_number=True)


def read_history(
    content: bytes, design: Design, zones: Mapping[str, str], layout: Layout, now: datetime
) -> tuple[list[Earlier], list[str]]:
    """In the order of allocation, with what is doubtful about the file. `zones` has each site's time zone."""

    def checked(row: dict[str, Any]) -> dict[str, Any]:
        check_subject_id(design.subject_id_pattern, row["subject_id"], row[SITE])
        day, clock = row["randomized_at"]
        moment = datetime.combine(day, clock or time.min, (clock and clock.tzinfo) or ZoneInfo(zones[row[SITE]]))
        if not 1950 <= day.year <= now.year + 1 or moment > now:
            raise Invalid(Fault("randomized_at", "This must be since 1950, and not in the future.", str(moment)))
        return row | {":moment": moment.astimezone(UTC)}

    table = read_table(content, history_columns(design, list(zones), layout.dates), layout, most_rows=MOST_SUBJECTS)
    rows = table.read(checked, unique=["subject_id", "sequence", "code", "kit"])
    for name in "sequence", BLOCK_SIZE:
        if 0 < len(lacking := [line for line, row in rows.items() if name not in row]) < len(rows):
            raise Invalid(Fault(name, "This is empty. Give it in every row, or in none.", line=lacking[0]))
    order, warnings = _in_order(rows), table.warnings
    if order != list(rows):
        warnings.append("The rows are not in the order of allocation, so they are taken by their sequence or time.")
    return [_earlier(design, line, rows[line]) for line in order], warnings


def _in_order(rows: Mapping[int, dict[str, Any]]) -> list[int]:
    """Rows that tie keep the file's order."""
    if all("sequence" in row for row in rows.values()):
        return sorted(rows, key=lambda line: rows[line]["sequence"])
    if all(row["randomized_at"][1] is not None for row in rows.values()):
        return sorted(rows, key=lambda line: rows[line][":moment"])
    return sorted(rows, key=lambda line: rows[line]["randomized_at"][0])


def _earlier(design: Design, line: int, row: dict[str, Any]) -> Earlier:
    values = {factor.name: row[factor.name] for factor in design.factors}
    subject = Subject(values, {SITE: row[SITE], **design.levels(values)})
    optional = row.get("code"), row.get("kit"), row.get(BLOCK_SIZE)
    return Earlier(line, row["subject_id"], subject, row["arm"], row[":moment"], *optional)
