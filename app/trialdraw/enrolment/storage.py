"""The statements that an enrolment runs under the trial's lock. Each is one round trip, by index."""

import json
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from psycopg.types.json import Json
from sqlmodel import Session

from trialdraw.database.connections import copy_into, one_round_trip, sql
from trialdraw.enrolment.closed_tables import Allocation
from trialdraw.enrolment.tables import EnrolledSubject
from trialdraw.kits.dispensing import give
from trialdraw.methods.allocator import Entries
from trialdraw.proof.chain import Link
from trialdraw.proof.events.subjects import EnteredFromPaper, SubjectEnrolled, SubjectImported
from trialdraw.trials.lock import LockedTrial
from trialdraw.validation import fold

# No vowels, so no words and no months for a spreadsheet to find, and few letters that sound alike.
_CODE_LETTERS = "CFHJKLMQRTWXY"

_LOOK_UP = """
    SELECT
        (
            SELECT to_json(known) FROM (
                SELECT subject_id, site, code, factors, design_version, randomized_at, receipt, kit,
                    nullif(from_paper, false) AS from_paper, nullif(imported, false) AS imported, (
                    SELECT arm FROM allocations WHERE trial_id = %(trial_id)s AND subject_key = %(subject)s
                ) AS arm, (
                    SELECT notes FROM allocations WHERE trial_id = %(trial_id)s AND subject_key = %(subject)s
                ) AS notes, (
                    SELECT actor FROM audit_events WHERE trial_id = %(trial_id)s AND position = subjects.position
                ) AS actor
                FROM subjects WHERE trial_id = %(trial_id)s AND key = %(subject)s
            ) AS known
        ) AS known,
        sites.code AS site,
        sites.open AS site_is_open,
        sites.timezone,
        (SELECT true FROM subjects WHERE trial_id = %(trial_id)s AND code = %(code)s) AS code_is_taken
    FROM (VALUES (1)) AS always LEFT JOIN sites ON sites.trial_id = %(trial_id)s AND sites.key = %(site)s
"""
_STATE = "SELECT key, entry FROM method_state WHERE trial_id = %(trial_id)s AND key = ANY(%(keys)s)"
_SAVE_STATE = """
    INSERT INTO method_state (trial_id, key, entry)
    SELECT %(trial_id)s, key, ARRAY(SELECT json_array_elements_text(value)::float8) FROM json_each(%(entries)s)
    ON CONFLICT (trial_id, key) DO UPDATE SET entry = excluded.entry
"""
_WRITE = f"""
    WITH subject AS (
        INSERT INTO subjects (
            trial_id, key, subject_id, site, code, factors, design_version,
            randomized_at, position, receipt, from_paper, kit
        )
        VALUES (
            %(trial_id)s, %(key)s, %(subject_id)s, %(site)s, %(code)s, %(factors)s, %(design_version)s,
            %(randomized_at)s, %(position)s, %(receipt)s, %(from_paper)s, %(kit)s
        )
    ), allocation AS (
        INSERT INTO allocations (trial_id, sequence, subject_key, arm, slot, weights, notes)
        VALUES (%(trial_id)s, %(sequence)s, %(key)s, %(arm)s, %(slot)s, %(weights)s, %(notes)s)
    ), state AS ({_SAVE_STATE})
    UPDATE trials SET enrolled = %(sequence)s WHERE id = %(trial_id)s
"""


@dataclass(frozen=True)
class Found:
    known: dict[str, Any] | None
    """The subject with their arm, if they have been randomized."""
    site: str | None
    site_is_open: bool | None
    timezone: str
    unused_code: str


def find(session: Session, trial_id: str, *, subject_id: str, site: str = "") -> Found:
    names = {"trial_id": trial_id, "subject": fold(subject_id), "site": fold(site)}
    while True:
        code = random_code()
        [row] = sql(session, _LOOK_UP, names | {"code": code})
        if not row.code_is_taken:
            return Found(row.known, row.site, row.site_is_open, row.timezone or "UTC", code)


def random_code() -> str:
    """Like HKT-4821. It owes nothing to the seed, so it can say nothing of the arm."""
    letters = "".join(secrets.choice(_CODE_LETTERS) for _ in range(3))
    return f"{letters}-{secrets.randbelow(10_000):04}"


def load_entries(trial: LockedTrial, keys: Iterable[str]) -> Entries:
    rows = sql(trial.session, _STATE, {"trial_id": trial.id, "keys": list(keys)})
    return {row.key: row.entry for row in rows}


def save_entries(trial: LockedTrial, entries: Entries) -> None:
    sql(trial.session, _SAVE_STATE, {"trial_id": trial.id, "entries": Json(entries)})


def store(trial: LockedTrial, event: SubjectEnrolled, link: Link, entries: Entries) -> None:
    documents = {"factors": event.factors, "weights": event.weights, "notes": event.notes, "entries": entries}
    values = {"randomized_at": trial.now} | dict(event) | {name: Json(document) for name, document in documents.items()}
    values |= {"trial_id": trial.id, "key": fold(event.subject_id), "from_paper": isinstance(event, EnteredFromPaper)}
    sql(trial.session, _WRITE, values | {"position": link.position, "receipt": link.hash})
    if event.kit:
        give(trial, event.kit, to=event.subject_id)


def store_history(
    trial: LockedTrial, events: Sequence[SubjectImported], links: Sequence[tuple[int, str]], entries: Entries
) -> None:
    rows = [
        vars(event)
        | {name: json.dumps(getattr(event, name)) for name in ("factors", "weights", "notes")}
        | dict.fromkeys(["key", "subject_key"], fold(event.subject_id))
        | {"trial_id": trial.id, "position": position, "receipt": receipt, "from_paper": False, "imported": True}
        for event, (position, receipt) in zip(events, links, strict=True)
    ]
    copy_into(trial.session, EnrolledSubject, rows)
    copy_into(trial.session, Allocation, rows)
    save_entries(trial, entries)
    trial.change(enrolled=len(events))
    with one_round_trip(trial.session):
        for event in events:
            if event.kit:
                give(trial, event.kit, to=event.subject_id)
