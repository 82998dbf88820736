"""The places that a history has used up, in blocks, cohorts or a list. Other methods need only to count it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from trialdraw.design import Design
from trialdraw.imports.history_file import BLOCK_SIZE, Earlier
from trialdraw.methods.allocator import key_of
from trialdraw.methods.blocks import PermutedBlocks
from trialdraw.methods.doses.escalation import Escalation
from trialdraw.methods.doses.hybrid import Hybrid
from trialdraw.methods.open_block import open_block
from trialdraw.methods.registry import AnyMethod
from trialdraw.methods.response_adaptive import ResponseAdaptive
from trialdraw.problems import Invalid, listed
from trialdraw.proof.events.lists import ListedRow
from trialdraw.validation import fold

_NOT_THE_LISTS = (
    "This is not what the list has next in this stratum. Check the order of the rows. If the list holds only what "
    "the earlier system left unused, say so."
)


@dataclass(frozen=True)
class Place:
    notes: dict[str, float] = field(default_factory=dict)
    list_rows: list[ListedRow] = field(default_factory=list)


Places = dict[int, Place]
"""By line. A subject who has none is only counted."""


def places_in_method(
    method: AnyMethod, history: Sequence[Earlier], draw_for: Callable[[Earlier], int]
) -> tuple[Places, list[str]]:
    strata = _by_stratum(method.design, history)
    if isinstance(method, ResponseAdaptive):  # The blocks of its burn-in have one size, which it knows.
        return {earlier.line: Place() for stratum in strata.values() for earlier in stratum}, []
    if isinstance(method, Escalation):
        return dict(_in_cohorts_of_one_dose(method, strata.get((), []))), []
    if isinstance(method, Hybrid):
        return dict(_in_mixed_cohorts(method, strata.get((), []))), []
    return _in_blocks(method, strata, draw_for) if isinstance(method, PermutedBlocks) else ({}, [])


def _in_cohorts_of_one_dose(method: Escalation[Any], history: Sequence[Earlier]) -> Iterator[tuple[int, Place]]:
    treated: Counter[str] = Counter()
    cohort, dose = 0, None
    for earlier in history:
        cohort += earlier.arm != dose or treated[earlier.arm] % method.parameters.cohort_size == 0
        treated[dose := earlier.arm] += 1
        yield earlier.line, Place({"cohort": cohort})


def _in_mixed_cohorts(method: Hybrid, history: Sequence[Earlier]) -> Iterator[tuple[int, Place]]:
    """The open cohort is filled evenly, from the doses up to the highest that has been given."""
    level = max([method.lowest_level, *(method.codes.index(earlier.arm) for earlier in history)])
    notes: dict[str, float] = {"level": level} | {f"utility:{code}": 1 for code in method.codes}
    for count, earlier in enumerate(history):
        yield earlier.line, Place(notes | {"cohort": count // method.parameters.cohort_size + 1})


def _in_blocks(
    method: PermutedBlocks, strata: Mapping[tuple[str, ...], list[Earlier]], draw_for: Callable[[Earlier], int]
) -> tuple[Places, list[str]]:
    places: Places = {}
    unexplained = []
    codes = [arm.code for arm in method.design.open_arms]
    for levels, stratum in strata.items():
        if stratum[0].block_size is not None:
            places |= _in_given_blocks(stratum, method.smallest)
            continue
        arms = [codes.index(earlier.arm) for earlier in stratum]
        block = open_block(arms, method.design.ratio, method.parameters.block_sizes, draw_for(stratum[0]))
        places |= {earlier.line: Place({"block_size": block.size}) for earlier in stratum[block.start :]}
        if not block.fits:
            unexplained.append(" ".join(levels) or "the whole trial")
    warning = (
        f"The history does not fall into blocks of the design's sizes in: {listed(unexplained, separator='; ')}. "
        "Check the order of the rows. If it is right, the next subjects there will restore the ratio."
    )
    return places, [warning] if unexplained else []


def _in_given_blocks(stratum: Sequence[Earlier], smallest: int) -> Iterator[tuple[int, Place]]:
    size = left = 0
    for earlier in stratum:
        if not left:
            size = left = earlier.block_size or 0
        if not 0 < size <= 100_000 or size % smallest:
            message = f"Must be a multiple of {smallest}, the sum of the ratio, and at most 100,000."
            raise Invalid(earlier.fault(BLOCK_SIZE, message, size))
        if earlier.block_size != size:
            message = f"A block of {size} is still open in this stratum. Check that no row is missing or out of order."
            raise Invalid(earlier.fault(BLOCK_SIZE, message, earlier.block_size))
        left -= 1
        yield earlier.line, Place({"block_size": size})


def places_in_list(design: Design, history: Sequence[Earlier], rows: Mapping[str, Sequence[ListedRow]]) -> Places:
    """Each must be the next row of its stratum. As in a live trial, a closed arm's rows are passed over."""
    open_arms = {arm.code for arm in design.open_arms}
    places: Places = {}
    for levels, stratum in _by_stratum(design, history).items():
        own, used = rows.get(key_of(levels), []), 0
        for earlier in stratum:
            at = next((at for at in range(used, len(own)) if own[at].arm in open_arms), None)
            if at is None or own[at].arm != earlier.arm:
                raise Invalid(earlier.fault("arm", _NOT_THE_LISTS, earlier.arm))
            if earlier.code and fold(own[at].code or earlier.code) != fold(earlier.code):
                raise Invalid(earlier.fault("code", _NOT_THE_LISTS, earlier.code))
            places[earlier.line], used = Place({"row": at + 1}, list(own[used : at + 1])), at + 1
    return places


def _by_stratum(design: Design, history: Sequence[Earlier]) -> dict[tuple[str, ...], list[Earlier]]:
    """Those on an open arm."""
    open_arms = {arm.code for arm in design.open_arms}
    strata = defaultdict(list)
    for earlier in history:
        if earlier.arm in open_arms:
            strata[design.stratum(earlier.subject)].append(earlier)
    return strata
