"""What a trial's list holds."""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

from sqlmodel import Session, col, func, select

from trialdraw.database.connections import sql
from trialdraw.design import SITE, Design
from trialdraw.lists.closed_tables import ListRow
from trialdraw.methods.allocator import key_of
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Conflict, listed
from trialdraw.proof.events.lists import ListedRow
from trialdraw.trials.lock import LockedTrial
from trialdraw.trials.reading import sites_of

_ROW = """
    SELECT arm, code, rest FROM list_rows
    WHERE trial_id = %(trial_id)s AND stratum_key = %(stratum)s AND position = %(position)s
"""


class ListReader:
    """Reads one stratum's rows for a method, and remembers which."""

    def __init__(self, trial: LockedTrial, design: Design, stratum: tuple[str, ...]) -> None:
        self._trial, self._design, self._stratum = trial, design, stratum
        self.rows: dict[int, ListedRow] = {}

    def arm_at(self, position: int) -> int:
        where = {"trial_id": self._trial.id, "stratum": key_of(self._stratum), "position": position}
        row = sql(self._trial.session, _ROW, where).fetchone()
        if row is None:
            return -1
        self.rows[position] = ListedRow(**row._asdict())
        return [arm.code for arm in self._design.arms].index(row.arm)


def rows_by_stratum(session: Session, trial_id: str, *conditions: Any) -> Counter[str]:
    counts = select(ListRow.stratum_key, func.count()).where(ListRow.trial_id == trial_id, *conditions)
    return Counter(dict(session.exec(counts.group_by(col(ListRow.stratum_key))).all()))


def usable_rows(session: Session, trial_id: str, design: Design) -> Counter[str]:
    return rows_by_stratum(session, trial_id, col(ListRow.arm).in_(arm.code for arm in design.open_arms))


def any_row(trial: LockedTrial) -> ListRow | None:
    return trial.session.exec(select(ListRow).where(ListRow.trial_id == trial.id).limit(1)).first()


def has_list(trial: LockedTrial) -> bool:
    return any_row(trial) is not None


def open_sites(trial: LockedTrial) -> list[str]:
    """A closed site needs no rows."""
    return [site.code for site in sites_of(trial.session, trial.id) if site.open]


def all_strata(design: Design, sites: list[str]) -> Iterator[dict[str, str]]:
    levels = design.groups | {SITE: sites}
    for stratum in product(*(levels[name] for name in design.strata)):
        yield dict(zip(design.strata, stratum, strict=True))


def strata_without_rows(design: Design, sites: list[str], stock: Counter[str]) -> str:
    """In words."""
    empty = (stratum for stratum in all_strata(design, sites) if not stock[key_of(stratum.values())])
    names = (" and ".join(map(" ".join, stratum.items())) or "any open arm" for stratum in empty)
    return listed(names, separator="; ")


def check_list_covers_strata(trial: LockedTrial, design: Design) -> None:
    if not has_list(trial):
        raise Conflict("This trial has no list yet. Ask the statistician to upload one.")
    if missing := strata_without_rows(design, open_sites(trial), usable_rows(trial.session, trial.id, design)):
        raise Conflict(f"The list has no rows for: {missing}. Ask the statistician to add them.")


def check_list_still_fits(trial: LockedTrial, current: Design, method: AnyMethod) -> None:
    """Judged by the designs alone, so that the answer tells a blinded editor nothing of the list's rows."""

    def shape(design: Design) -> object:
        return {arm.code for arm in design.arms}, [(name, design.groups.get(name)) for name in design.strata]

    if has_list(trial) and not (method.reads_list and shape(method.design) == shape(current)):
        raise Conflict(
            "A list has been uploaded for the present arms, strata and method. Ask the statistician to "
            "discard it before they are changed."
        )
