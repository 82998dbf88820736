"""Which block was open when a history ended, for a trial whose earlier system kept its block sizes hidden."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from math import ceil, exp, lgamma, log
from typing import NamedTuple

from trialdraw.methods.draws import pick, to_weights


class OpenBlock(NamedTuple):
    start: int
    """How many subjects came before it: all of them, if no block is open."""
    size: int
    fits: bool
    """Whether the history falls into blocks of the given sizes."""


def open_block(arms: Sequence[int], ratio: Sequence[int], sizes: Sequence[int], u: int) -> OpenBlock:
    """Drawn by its chance given the arms, so that the next allocation is as hard to guess as if nothing had moved.

    If no blocks explain the arms, it starts where they were last in the ratio, and is large enough to restore that.
    """
    totals = list(zip(*([0, *accumulate([arm == one for arm in arms])] for one in range(len(ratio))), strict=True))
    end, smallest = len(arms), sum(ratio)

    def counts_in(start: int, stop: int) -> list[int]:
        return [after - before for before, after in zip(totals[start], totals[stop], strict=True)]

    def chance(start: int, stop: int, size: int) -> Iterator[float]:
        """The log of the chance of a block of this size that begins with these arms, if there can be one."""
        counts, places = counts_in(start, stop), [share * size // smallest for share in ratio]
        if all(count <= most for count, most in zip(counts, places, strict=True)):
            yield sum(map(_log_ways, places, counts)) - _log_ways(size, stop - start) - log(len(sizes))

    ends = {0: 0.0}  # The log of the chance of the arms so far, with a block ending here.
    for stop in range(smallest, end + 1, smallest):
        if ways := [ends[stop - n] + last for n in sizes if stop - n in ends for last in chance(stop - n, stop, n)]:
            ends[stop] = max(ways) + log(sum(exp(way - max(ways)) for way in ways))
    options = [
        (OpenBlock(start, size, fits=True), before + last)
        for start, before in ends.items()
        for size in sizes
        if start + size > end
        for last in chance(start, end, size)
    ]
    if options:
        most = max(weight for _, weight in options)
        return options[pick(to_weights([exp(weight - most) for _, weight in options]), u)][0]

    start = max(at for at in range(0, end + 1, smallest) if totals[at] == tuple(at // smallest * r for r in ratio))
    sets = max(ceil(count / share) for count, share in zip(counts_in(start, end), ratio, strict=True))
    large_enough = [size for size in sizes if size >= sets * smallest] or [sets * smallest]
    return OpenBlock(start, large_enough[u * len(large_enough) >> 64], fits=False)


def _log_ways(places: int, taken: int) -> float:
    return lgamma(places + 1) - lgamma(places - taken + 1)
