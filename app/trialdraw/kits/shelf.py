"""What a site can dispense today. One statement reads it, by index, and does the same work whichever arm is drawn."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

from trialdraw.database.connections import sql
from trialdraw.kits.closed_tables import ON_THE_SHELF
from trialdraw.proof.kit_stock import point_of
from trialdraw.trials.lock import LockedTrial

ENOUGH = 3
"""A site is low while it has fewer usable kits than this of any open arm."""

_OF_THE_ARM = f"kits WHERE trial_id = %(trial_id)s AND site = %(site)s AND arm = arms.code AND {ON_THE_SHELF}"
_READ = f"""
    SELECT arms.code AS arm, usable.count, coalesce(
        (SELECT kit FROM {_OF_THE_ARM} AND expires = earliest AND place >= %(point)s ORDER BY place LIMIT 1),
        (SELECT kit FROM {_OF_THE_ARM} AND expires = earliest ORDER BY place LIMIT 1)
    ) AS kit, EXISTS (SELECT FROM low_sites WHERE trial_id = %(trial_id)s AND site = %(site)s) AS known_low
    FROM unnest(%(arms)s::text[]) AS arms (code), LATERAL (
        SELECT count(*), min(expires) AS earliest FROM (
            SELECT expires FROM {_OF_THE_ARM} AND expires >= %(today)s ORDER BY expires, place LIMIT {ENOUGH + 1}
        ) AS few
    ) AS usable
"""


@dataclass(frozen=True)
class Shelf:
    site: str
    today: date
    counts: dict[str, int]
    """Each arm's usable kits, counted only as far as it takes to know if the site is low without one."""
    drawn: dict[str, str]
    """The kit that the draw gives, for each arm that has any."""
    known_low: bool


def date_at(timezone: str, now: datetime) -> date:
    return now.astimezone(ZoneInfo(timezone)).date()


def read_shelf(trial: LockedTrial, *, site: str, timezone: str, arms: Iterable[str], u: int = 0) -> Shelf:
    today = date_at(timezone, trial.now)
    wanted = {"trial_id": trial.id, "site": site, "arms": list(arms), "today": today, "point": point_of(u)}
    rows = sql(trial.session, _READ, wanted).fetchall()
    drawn = {row.arm: row.kit for row in rows if row.kit}
    return Shelf(site, today, {row.arm: row.count for row in rows}, drawn, rows[0].known_low)
