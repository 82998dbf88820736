"""Reads a kit file against a design."""

from collections.abc import Iterable

from trialdraw.design import Design
from trialdraw.files.columns import Column, Layout, one_of
from trialdraw.files.dates import DateOrder, read_date
from trialdraw.files.reading import read_table
from trialdraw.problems import listed
from trialdraw.proof.events.kits import NEVER, ListedKit

KIT_HEADINGS = ["kit number", "kit no", "kit id"]


def kit_file_columns(design: Design, sites: Iterable[str], dates: DateOrder | None = None) -> list[Column]:
    return [
        Column("kit", "Its number, unique in the trial", aliases=KIT_HEADINGS),
        one_of("arm", (arm.code for arm in design.arms), "an arm of this trial"),
        one_of("site", sorted(sites), "one of your sites"),
        Column(
            "expires",
            "The last day to dispense it, like 2031-03-25",
            lambda cell: read_date(cell, dates).isoformat(),
            required=False,
            aliases=["expiry", "expiry date", "expiration", "expiration date"],
        ),
        Column("batch", "Its batch or lot", required=False, aliases=["batch number", "lot", "lot number"]),
    ]


def read_kits(
    content: bytes, design: Design, sites: Iterable[str], layout: Layout
) -> tuple[dict[int, ListedKit], list[str]]:
    """The file's kits by their lines, and what is doubtful about the file."""
    table = read_table(content, kit_file_columns(design, sites, layout.dates), layout)
    kits = table.read(
        lambda row: ListedKit(row["kit"], row["arm"], row["site"], row.get("expires", NEVER), row.get("batch")),
        unique=["kit"],
    )
    doubts = table.warnings
    if 0 < len(undated := [kit.kit for kit in kits.values() if kit.expires == NEVER]) < len(kits):
        doubts.append(f"These kits have no expiry date, so they are taken never to expire: {listed(undated)}.")
    return kits, doubts
