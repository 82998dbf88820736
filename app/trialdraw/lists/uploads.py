"""Adding to a trial's list, and discarding a draft's."""

import secrets
from collections import defaultdict
from typing import Any

from pydantic import BaseModel
from sqlmodel import col, delete, insert, select

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.lists.closed_tables import ListRow
from trialdraw.lists.parsing import Entry, read_list
from trialdraw.lists.stock import rows_by_stratum, strata_without_rows
from trialdraw.methods.allocator import key_of
from trialdraw.problems import Conflict, Fault, Invalid, listed
from trialdraw.proof.events import ListDiscarded, ListPart, ListUploaded
from trialdraw.proof.list_chain import link_rows
from trialdraw.trials.concealed import method_of, stored_design
from trialdraw.trials.lock import LockedTrial, locked_trial
from trialdraw.trials.reading import sites_of
from trialdraw.validation import fold, quoted


class UploadedList(BaseModel):
    rows: int
    warnings: list[str]


def upload_list(*, db: Database, actor: Actor, trial_id: str, content: bytes, dry_run: bool) -> UploadedList:
    """Append the file's rows to their strata: all of them, or none."""
    with locked_trial(db, trial_id) as trial:
        design, sites = _list_design(trial)
    # A long file takes seconds to read, and enrolment need not wait for that.
    entries, unread = read_list(content, design, sites)
    parts, rows = _link(entries)

    with locked_trial(db, trial_id) as trial:
        design_now, sites_now = _list_design(trial)
        if design_now != design or not set(sites) <= set(sites_now):
            raise Conflict("The trial was edited while the file was being read. Upload it again.")
        _check_codes(trial, entries)
        stock = rows_by_stratum(trial)
        if not dry_run:
            for row in rows:
                row |= {"trial_id": trial.id, "position": row["position"] + stock.get(row["stratum_key"], 0)}
            trial.session.connection().execute(insert(ListRow), rows)
            trial.record(ListUploaded(parts=parts), by=actor)
        stocked = {*stock, *(key_of(part.stratum) for part in parts)}
        missing = listed(strata_without_rows(trial, design, stocked), separator="; ")

    warnings = [f"The list has no rows for: {missing}."] if missing else []
    if unread:
        warnings.append(f"These columns were not read: {listed(unread)}. Check that none is a stratum.")
    return UploadedList(rows=len(entries), warnings=warnings)


def discard_list(*, db: Database, actor: Actor, trial_id: str) -> None:
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", to="have its list discarded")
        trial.session.exec(delete(ListRow).where(col(ListRow.trial_id) == trial.id))
        trial.record(ListDiscarded(), by=actor)


def _list_design(trial: LockedTrial) -> tuple[Design, list[str]]:
    trial.must_be("draft", "active", "paused", to="take a list")
    method = method_of(stored_design(trial.session, trial))
    if not method.reads_list:
        raise Conflict(f"This trial's method is {method.name}, which takes no list.")
    return method.design, [site.code for site in sites_of(trial.session, trial.id)]


def _link(entries: list[Entry]) -> tuple[list[ListPart], list[dict[str, Any]]]:
    """The commitment to each stratum's new rows, and the rows for the table, numbered from 0."""
    by_stratum = defaultdict(list)
    for entry in entries:
        by_stratum[entry.stratum].append((entry.arm, entry.code))
    parts, rows = [], []
    for stratum, pairs in by_stratum.items():
        head, linked = link_rows(pairs, secrets.token_hex(32))
        parts.append(ListPart(stratum=list(stratum), rows=len(pairs), head=head))
        key = key_of(stratum)
        rows += [
            dict(row, stratum_key=key, position=position, code_key=row.code and fold(row.code))
            for position, row in enumerate(linked)
        ]
    return parts, rows


def _check_codes(trial: LockedTrial, entries: list[Entry]) -> None:
    """Every row of a trial's list has a code of its own, or none has one."""
    taken = set(trial.session.exec(select(ListRow.code_key).where(ListRow.trial_id == trial.id).distinct()))
    coded = None not in taken if taken else entries[0].code is not None
    for entry in entries:
        if (entry.code is not None) != coded:
            message = f"Earlier rows {'have a code' if coded else 'have none'}. All rows must be alike in that."
            raise Invalid(Fault("code", message, entry.code, line=entry.line))
        if entry.code:
            if fold(entry.code) in taken:
                message = f"{quoted(entry.code)} is in the list already. A code must be unique in the trial."
                raise Invalid(Fault("code", message, entry.code, line=entry.line))
            taken.add(fold(entry.code))
