"""Draws up a list in advance, from a restricted method, for a drug packager."""

import hmac
from collections.abc import Iterator
from functools import partial
from itertools import product
from math import prod
from typing import Annotated

from pydantic import Field

from trialdraw.design import SITE, Design, Subject
from trialdraw.methods.allocator import Allocator, key_of
from trialdraw.methods.draws import SubjectDraws, draw
from trialdraw.methods.registry import build_method, newest
from trialdraw.problems import Fault, Invalid
from trialdraw.validation import Document, Label, fold, refuse_repeats


class ListOrder(Document):
    design: Design
    rows: Annotated[int, Field(strict=True, ge=1)] = Field(description="For each stratum.")
    seed: str = Field(pattern="^[0-9a-fA-F]{64}$", description="64 random hex digits. Keep them as secret as the list.")
    sites: list[Label] = Field([], description="Needed if site is a stratum.")
    after: Annotated[int, Field(strict=True, ge=0)] = Field(
        0, description="To top up: the rows that each stratum has already, from the same design and seed."
    )


def make_list(order: ListOrder, *, most_rows: int) -> Iterator[list[str]]:
    """The headings, then the rows. The order is checked before this returns."""
    design, method = order.design, build_method(order.design)
    if not method.restricted:
        allowed = [name for name, other in newest().items() if other.restricted]
        raise Invalid(Fault("design.method.name", "No list can be made from this method.", method.name, allowed))
    if unsplit := [name for tally in method.tallies().values() for name in tally.by if name not in design.strata]:
        raise Invalid(Fault("design.strata", f"This method runs by {unsplit[0]}, so add that.", design.strata))
    if bool(order.sites) != (SITE in design.strata):
        raise Invalid(Fault("sites", "Name the sites if site is among the design's strata, and only then."))
    refuse_repeats("sites", order.sites)
    groups = {name: design.groups[name] for name in design.strata if name != SITE}
    if (total := prod(map(len, groups.values())) * len(order.sites or [""]) * (order.after + order.rows)) > most_rows:
        raise Invalid(Fault("rows", f"That is {total:,} rows in all, and the limit is {most_rows:,}.", order.rows))
    return _rows(order, Allocator(method), groups)


def _rows(order: ListOrder, allocator: Allocator, groups: dict[str, list[str]]) -> Iterator[list[str]]:
    design = order.design
    yield ["code", *design.strata, "arm"]
    for site in order.sites or [""]:
        for number, levels in enumerate(product(*groups.values()), 1):
            given = {name: others[0] for name, others in design.groups.items()} | dict(zip(groups, levels, strict=True))
            subject = Subject({}, given | {SITE: site})
            # Each stratum has its own draws, so that more rows or more sites change none that were made before.
            label = f"list:{key_of(map(fold, design.stratum(subject)))}"
            seed = hmac.digest(bytes.fromhex(order.seed), label.encode(), "sha256")
            entries: dict[str, list[float]] = {}
            for row in range(1, order.after + order.rows + 1):
                draws = SubjectDraws(partial(draw, seed, sequence=row))
                offer = allocator.offer(entries, subject, draws)
                choice = allocator.choose(offer, draws)
                allocator.apply(entries, subject, offer, choice)
                if row > order.after:
                    code = "-".join(filter(None, [f"R{number}", site, f"{row:04}"]))
                    yield [code, *design.stratum(subject), choice.arm]
