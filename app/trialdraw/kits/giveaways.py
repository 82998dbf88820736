"""Whether what is printed on the kits tells of their arms.

Each clue, such as the batch, sorts the kits into groups. A gambler who believes that groups lean to one arm bets on
every kit's arm, at the odds that a fair shuffle of those arms gives. On a fair shuffle such a gambler expects to win
nothing, so multiplies the stake by t with a chance below 1/t (Markov's inequality). That holds exactly, for any number
of kits and any ratio, where a chi-squared test needs large groups.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from math import lgamma, log
from typing import NamedTuple

import numpy as np

_WINNINGS = log(20)
"""The bound is loose: all the clues together warn of under 1 fair shuffle in 100."""
_LEANINGS = (0.1, 1, 20)
"""Dirichlet concentrations: groups that hold one arm alone, that lean hard, and that lean a little."""


class Printed(NamedTuple):
    """A kit's label, with the arm that it must hide."""

    kit: str
    batch: str | None
    expires: Hashable
    arm: str


_Clue = Callable[[Sequence[Printed]], list[Hashable]]
"""Given kits in the order of their numbers, each one's group. It may use only the arms of kits before it."""


def _each(mark: Callable[[Printed], Hashable]) -> _Clue:
    return lambda kits: [mark(kit) for kit in kits]


def _arms_before(count: int) -> _Clue:
    def clue(kits: Sequence[Printed]) -> list[Hashable]:
        arms = tuple(kit.arm for kit in kits)
        return [arms[max(0, place - count) : place] for place in range(len(arms))]

    return clue


def _last_digit(kit: Printed) -> int:
    return next((int(sign) for sign in reversed(kit.kit) if sign.isdecimal()), 0)


_BATCH = _each(lambda kit: kit.batch)
_EXPIRY = _each(lambda kit: kit.expires)
_LETTERS = _each(lambda kit: re.sub(r"\d+", "#", kit.kit))
_NUMBER_CLUES: list[tuple[_Clue, str]] = [
    (_LETTERS, "their letters differ by arm"),
    (_each(lambda kit: (kit.kit[0], len(kit.kit))), "the way that they start differs by arm"),
    (_each(lambda kit: _last_digit(kit) % 2), "odd and even numbers differ by arm"),
    (_each(_last_digit), "their last digit differs by arm"),
    (lambda kits: [4 * place // len(kits) for place in range(len(kits))], "ranges of numbers differ by arm"),
    (_arms_before(1), "in the order of the numbers, the arms come in runs or take turns"),
    (_arms_before(3), "in the order of the numbers, the arms follow a pattern"),
]


def giveaways(uploads: Sequence[Sequence[Printed]]) -> list[str]:
    """Each upload is tried alone too, or one bad shipment would be lost among many good ones."""
    everything = sorted((kit for upload in uploads for kit in upload), key=_natural_order)
    alone = [sorted(upload, key=_natural_order) for upload in uploads if len(uploads) > 1]

    def tells(clue: _Clue) -> bool:
        if clue in (_BATCH, _EXPIRY, _LETTERS) and _parts_the_arms(_groups(clue, everything)):
            return True
        return _log_winnings(_groups(clue, everything)) > _WINNINGS or any(
            _log_winnings(_groups(clue, kits)) > _WINNINGS + log(len(alone)) for kits in alone
        )

    found = []
    if how := next((how for clue, how in _NUMBER_CLUES if tells(clue)), None):
        found.append(f"Kit numbers give the arms away: {how}. Have the kits numbered at random.")
    if tells(_BATCH):
        found.append("Batches give the arms away. If labels show the batch, print one batch number for all arms.")
    if tells(_EXPIRY):
        found.append("Expiry dates give the arms away. Label every arm of a shipment with its earliest date.")
    return found


def _natural_order(kit: Printed) -> list[str | int]:
    """K9 comes before K10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", kit.kit))]


def _groups(clue: _Clue, kits: Sequence[Printed]) -> list[dict[str, int]]:
    groups: defaultdict[Hashable, dict[str, int]] = defaultdict(dict)
    for (group, arm), count in Counter(zip(clue(kits), (kit.arm for kit in kits), strict=True)).items():
        groups[group][arm] = count
    return list(groups.values())


def _parts_the_arms(groups: list[dict[str, int]]) -> bool:
    """A batch for each arm gives them away, however few the kits are."""
    arms = {arm for group in groups for arm in group}
    return len(arms) > 1 and all(len(group) == 1 and sum(group.values()) > 1 for group in groups)


def _log_winnings(groups: list[dict[str, int]]) -> float:
    """The stake is split evenly between bets that all groups lean, and bets that just one does."""
    if len(groups) < 2:
        return 0
    totals: Counter[str] = Counter()
    for group in groups:
        totals.update(group)
    size = totals.total()
    shares = {arm: count / size for arm, count in totals.items()}
    # What betting on the shares alone wins against a shuffle, which also knows how many of each arm are left.
    plain = lgamma(size + 1) + sum(count * log(shares[arm]) - lgamma(count + 1) for arm, count in totals.items())
    gains = np.array([[_log_gain(group, shares, leaning) for group in groups] for leaning in _LEANINGS])
    bets = [*gains.sum(axis=1), *(np.logaddexp.reduce(gains, axis=1) - log(len(groups)))]
    return plain + float(np.logaddexp.reduce(bets)) - log(len(bets))


def _log_gain(group: dict[str, int], shares: dict[str, float], leaning: float) -> float:
    """How much likelier a group's arms are if it leans (Dirichlet-multinomial) than if it follows the shares."""
    by_arm = (
        lgamma(leaning * shares[arm] + count) - lgamma(leaning * shares[arm]) - count * log(shares[arm])
        for arm, count in group.items()
    )
    return sum(by_arm) + lgamma(leaning) - lgamma(leaning + sum(group.values()))
