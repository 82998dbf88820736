"""The statements that an enrolment runs under the trial's lock. Each is one round trip, by index."""

import secrets
from collections.abc import Iterable
from typing import Any

from psycopg.types.json import Json
from sqlalchemy import Row
from sqlmodel import Session

from trialdraw.database.connections import sql
from trialdraw.methods.allocator import Entries
from trialdraw.proof.chain import Link
from trialdraw.proof.events import SubjectRandomized
from trialdraw.trials.lock import LockedTrial
from trialdraw.validation import fold

# No vowels, so no words and no months for a spreadsheet to find, and few letters that sound alike.
_CODE_LETTERS = "CFHJKLMQRTWXY"

_SUBJECT = """
    SELECT subject_id, site, code, factors, design_version, randomized_at, receipt, (
        SELECT arm FROM allocations WHERE allocations.trial_id = subjects.trial_id AND subject_key = key
    ) AS arm
    FROM subjects WHERE trial_id = %(trial_id)s AND key = %(key)s
"""
_SITE = "SELECT code, open FROM sites WHERE trial_id = %(trial_id)s AND key = %(key)s"
_CODE = "SELECT 1 FROM subjects WHERE trial_id = %(trial_id)s AND code = %(code)s"
_STATE = "SELECT key, entry FROM method_state WHERE trial_id = %(trial_id)s AND key = ANY(%(keys)s)"
_WRITE = """
    WITH subject AS (
        INSERT INTO subjects
            (trial_id, key, subject_id, site, code, factors, design_version, randomized_at, position, receipt)
        VALUES (
            %(trial_id)s, %(key)s, %(subject_id)s, %(site)s, %(code)s, %(factors)s, %(design_version)s,
            %(at)s, %(position)s, %(receipt)s
        )
    ), allocation AS (
        INSERT INTO allocations (trial_id, sequence, subject_key, arm, slot, weights, notes)
        VALUES (%(trial_id)s, %(sequence)s, %(key)s, %(arm)s, %(slot)s, %(weights)s, %(notes)s)
    ), state AS (
        INSERT INTO method_state (trial_id, key, entry)
        SELECT %(trial_id)s, key, ARRAY(SELECT json_array_elements_text(value)::float8) FROM json_each(%(entries)s)
        ON CONFLICT (trial_id, key) DO UPDATE SET entry = excluded.entry
    )
    UPDATE trials SET enrolled = %(sequence)s WHERE id = %(trial_id)s
"""


def find_subject(session: Session, trial_id: str, subject_id: str) -> Row[Any] | None:
    return sql(session, _SUBJECT, {"trial_id": trial_id, "key": fold(subject_id)}).first()


def find_site(trial: LockedTrial, code: str) -> Row[Any] | None:
    return sql(trial.session, _SITE, {"trial_id": trial.id, "key": fold(code)}).first()


def unused_code(trial: LockedTrial) -> str:
    """Like HKT-4821. It owes nothing to the seed, so it can say nothing of the arm."""
    while True:
        letters = "".join(secrets.choice(_CODE_LETTERS) for _ in range(3))
        code = f"{letters}-{secrets.randbelow(10_000):04}"
        if not sql(trial.session, _CODE, {"trial_id": trial.id, "code": code}).first():
            return code


def load_entries(trial: LockedTrial, keys: Iterable[str]) -> Entries:
    rows = sql(trial.session, _STATE, {"trial_id": trial.id, "keys": list(keys)})
    return {row.key: row.entry for row in rows}


def store(trial: LockedTrial, event: SubjectRandomized, link: Link, entries: Entries) -> None:
    documents = {"factors": event.factors, "weights": event.weights, "notes": event.notes, "entries": entries}
    values = dict(event) | {name: Json(document) for name, document in documents.items()}
    values |= {"trial_id": trial.id, "key": fold(event.subject_id), "at": trial.now}
    sql(trial.session, _WRITE, values | {"position": link.position, "receipt": link.hash})
