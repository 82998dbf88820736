"""What an amendment would do to a running trial, in words."""

from collections.abc import Iterator

from trialdraw.design import Design
from trialdraw.methods.ledger import Carry, Ledger

_EFFECTS = {
    Carry.KEEP: "The method carries on: open blocks are finished, and its tallies stand.",
    Carry.RECOUNT: "Open blocks are abandoned. Tallies are counted again, from the earlier subjects who are on an "
    "open arm and have a value for every factor that the method uses.",
    Carry.RESTART: "Balance starts afresh with the next subject. Open blocks are abandoned, tallies start from "
    "zero, and no arm catches up.",
}


def effects(ledger: Ledger, design: Design, reads_list: bool, *, sent: bool) -> Iterator[str]:
    """`sent` says whether the method's parameters were."""
    yield from _on_the_method(ledger, design, reads_list, sent=sent)
    yield from _on_kits(ledger.design, design)


def _on_the_method(ledger: Ledger, design: Design, reads_list: bool, *, sent: bool) -> Iterator[str]:
    """Told as if the parameters were the same, so that nobody learns whether a guess at them is right."""
    if design.method.name == ledger.method.name:
        design = design.model_copy(update={"method": ledger.design.method})
    carry = ledger.carry_to(design)
    if ledger.design.outcomes and design.outcomes[:1] != ledger.design.outcomes[:1]:
        yield "The primary outcome changes, for the earlier subjects too."
    if ledger.method.outcome_types and carry is Carry.RESTART:
        yield "The method no longer learns from the earlier subjects' outcomes, even those still to come."
    if carry is Carry.KEEP:
        yield "The list carries on, passing over any closed arm." if reads_list else _EFFECTS[carry]
        if sent:
            yield f"But if the parameters differ from those in force: {_EFFECTS[Carry.RECOUNT]}"
        return
    if ledger.method.reads_list:
        yield "The list's unused rows are discarded."
    yield "Nobody can be randomized until the statistician uploads a new list." if reads_list else _EFFECTS[carry]


def _on_kits(old: Design, new: Design) -> Iterator[str]:
    """Told from the designs alone, since blinded roles may know nothing of the stock."""
    opened = {arm.code for arm in new.open_arms} - {arm.code for arm in old.open_arms}
    if new.kits and not old.kits:
        yield "Nobody can be randomized at a site until it has kits of every open arm. Earlier subjects get no kit."
    elif new.kits and opened:
        yield "Nobody can be randomized at a site until it has kits of each arm that this opens."
    elif old.kits and not new.kits:
        yield "New subjects get no kit. Earlier subjects keep theirs, which can be replaced while the stock lasts."
