"""Commits to a list in a way that can be opened one row at a time.

Each row's hash covers the hash of the rows after it, and the last covers a random secret. Showing a row with
the hash of the rest proves that it came next, and says nothing about the rest. So an export can prove the
list's order without holding one unused row.
"""

from collections import deque
from collections.abc import Sequence

from trialdraw.proof.chain import digest
from trialdraw.proof.events.lists import ListedRow, ListPart


def link_rows(rows: Sequence[tuple[str, str | None]], secret: str) -> tuple[str, list[ListedRow]]:
    """Chain (arm, code) pairs. Returns the commitment to them all, and each row with its proof."""
    head = secret
    linked = []
    for arm, code in reversed(rows):
        linked.append(ListedRow(arm=arm, code=code, rest=head))
        head = _hash(linked[-1])
    return head, linked[::-1]


def _hash(row: ListedRow) -> str:
    return digest([row.arm, row.code, row.rest])


class ListCheck:
    """Follows one stratum's list as its rows are revealed."""

    def __init__(self) -> None:
        self.used = 0
        self._unread: deque[tuple[int, str]] = deque()

    def extend(self, part: ListPart) -> None:
        self._unread.append((part.rows, part.head))

    def comes_next(self, row: ListedRow) -> bool:
        self.used += 1
        if not self._unread:
            return False
        rows, head = self._unread.popleft()
        if rows > 1:
            self._unread.appendleft((rows - 1, row.rest))
        return _hash(row) == head
