"""Permuted blocks."""

from typing import Annotated

import numpy as np
from pydantic import Field

from trialdraw.design import SITE, Design
from trialdraw.methods.chances import by_places
from trialdraw.methods.interface import (
    Allocated,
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


class BlockParameters(Parameters):
    block_sizes: list[Annotated[int, Field(ge=2, le=100_000)]] = Field(
        min_length=1,
        max_length=100,
        description="Each block's size is drawn evenly from these. Each is a multiple of the ratio's sum.",
    )


class PermutedBlocks(Method[BlockParameters]):
    """Subjects fill blocks of hidden size, each of which holds the arms in the design's ratio."""

    name = "permuted_blocks"
    version = 1
    parameter_model = BlockParameters
    restricted = True

    def __init__(self, design: Design, parameters: BlockParameters) -> None:
        super().__init__(design, parameters)
        self.ratio = np.array(design.ratio)
        self.smallest = sum(design.ratio)
        self.sizes = np.array(parameters.block_sizes, dtype=float)
        if (self.sizes % self.smallest).any():
            reason = f"Each size must be a multiple of {self.smallest}, the sum of the ratio."
            raise Unsuitable("block_sizes", reason, parameters.block_sizes)

    def tallies(self) -> dict[str, Tally]:
        return {"left": Tally(self.slots), "size": Tally(1)}

    def propose(self, state: State, subjects: Subjects, draws: Draws) -> Proposal:
        size = state["size"][:, 0]
        if (finished := state["left"].sum(axis=1) == 0).any():
            size = np.where(finished, self.sizes[draws.choose("block", len(self.sizes))], size)
        return Proposal(by_places(self._places_left(state, size), self.ratio), notes={"block_size": size})

    def apply(self, state: State, event: Event) -> None:
        if isinstance(event, Allocated):
            size = event.notes["block_size"]
            state["left"][:] = self._places_left(state, size) - event.taken
            state["size"][:, 0] = size

    def _places_left(self, state: State, size: Floats) -> Floats:
        """The places in the open block, or else in a new one of this size. What a block overdrew is carried on."""
        finished = state["left"].sum(axis=1) == 0
        places: Floats = state["left"] + np.outer(self.ratio, finished * size / self.smallest).T
        return places

    def warnings(self, *, open_label: bool) -> list[str]:
        if self.sizes.max() == self.smallest:
            return ["The blocks are as small as they can be, so a known arm gives away others. Mix in larger."]
        if not open_label:
            return []
        if SITE in self.design.strata and self.sizes.mean() < 4 * self.smallest:
            return [
                "In an open trial with small blocks by site, a site that counts its own allocations can "
                "often guess the next. Use larger blocks, or do not stratify by site."
            ]
        if len(set(self.sizes)) == 1:
            return ["In an open trial, one block size makes the end of each block known. Mix several sizes."]
        return []
