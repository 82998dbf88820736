"""What a trial's list holds."""

from collections.abc import Iterator
from itertools import product

from sqlmodel import col, func, select

from trialdraw.database.connections import sql
from trialdraw.design import SITE, Design
from trialdraw.lists.closed_tables import ListRow
from trialdraw.methods.allocator import key_of
from trialdraw.methods.registry import AnyMethod
from trialdraw.problems import Conflict, listed
from trialdraw.proof.events import ListedRow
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


def rows_by_stratum(trial: LockedTrial) -> dict[str, int]:
    counts = select(ListRow.stratum_key, func.count()).where(ListRow.trial_id == trial.id)
    return dict(trial.session.exec(counts.group_by(col(ListRow.stratum_key))).all())


def has_list(trial: LockedTrial) -> bool:
    return bool(rows_by_stratum(trial))


def strata_without_rows(trial: LockedTrial, design: Design, stocked: set[str]) -> Iterator[str]:
    """In words. A closed site needs no rows."""
    levels = design.groups | {SITE: [site.code for site in sites_of(trial.session, trial.id) if site.open]}
    for stratum in product(*(levels[name] for name in design.strata)):
        if key_of(stratum) not in stocked:
            yield " and ".join(f"{name} {level}" for name, level in zip(design.strata, stratum, strict=True))


def check_list_covers_strata(trial: LockedTrial, design: Design) -> None:
    if not (stocked := set(rows_by_stratum(trial))):
        raise Conflict("This trial has no list yet. Ask the statistician to upload one.")
    if missing := listed(strata_without_rows(trial, design, stocked), separator="; "):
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
