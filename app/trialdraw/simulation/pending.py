"""The outcomes that a simulated method has yet to be told."""

from collections.abc import Iterator

import numpy as np

from trialdraw.simulation.cohort import Flags, Indexes


class Pending:
    """For each moment and replicate, a linked list of subjects. So a step costs the same however many are waiting."""

    def __init__(self, subjects: int, replicates: int) -> None:
        self._replicates = np.arange(replicates)
        # A moment is a number of subjects enrolled. The last row is for whatever comes after the trial.
        self._first = np.full((subjects + 2, replicates), -1, np.int32)
        self._next = np.full((subjects, replicates), -1, np.int32)
        self.latest = 0

    def add(self, subject: int, due: Indexes, among: Flags) -> None:
        replicates = self._replicates[among]
        due = due[among].clip(subject + 1, len(self._first) - 1)
        self._next[subject, replicates] = self._first[due, replicates]
        self._first[due, replicates] = subject
        self.latest = max(self.latest, due.max(initial=0))

    def take(self, moment: int, among: Flags | bool = True) -> Iterator[tuple[Indexes, Flags]]:
        """In rounds: a subject for each replicate, and the replicates where that one is really due."""
        first = self._first[moment]
        while (due := (first >= 0) & among).any():
            subjects = first.clip(0)
            np.copyto(first, self._next[subjects, self._replicates], where=due)
            yield subjects, due
