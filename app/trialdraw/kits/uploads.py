"""Adding kits to a trial."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

from sqlmodel import func, select

from trialdraw.access.actors import Actor
from trialdraw.access.notices import tell
from trialdraw.database.connections import Database, driver, sql
from trialdraw.design import Design
from trialdraw.files.columns import Uploaded
from trialdraw.kits.closed_tables import Kit
from trialdraw.kits.low_stock import review_sites
from trialdraw.kits.parsing import read_kits
from trialdraw.kits.schemas import KitUploadOptions
from trialdraw.kits.stock import own_sites, take_inventory
from trialdraw.problems import MOST_FAULTS, Conflict, Fault, Invalid
from trialdraw.proof.events.kits import KitsUploaded, ListedKit
from trialdraw.proof.kit_stock import place_of, shuffle_of
from trialdraw.trials.concealed import full_design, seed_of
from trialdraw.trials.lock import LockedTrial, glance_at_trial, locked_trial
from trialdraw.validation import fold, quoted
from trialdraw.vault import Vault

_TAKEN = "SELECT key FROM kits WHERE trial_id = %(trial_id)s AND key = ANY(%(keys)b)"
_CHECK = "Kits have been uploaded, and there is a warning about their labels. Read it before any is dispensed:"
"""It does not say what gives the arms away, since that would tell a reader where to look."""


class _NewKit(NamedTuple):
    key: str
    kit: str
    arm: str
    site: str
    expires: date
    batch: str | None
    place: int
    in_transit: bool
    quarantined: bool = False
    subject_id: None = None
    replaced: bool = False
    upload: int = 0


def upload_kits(
    *, db: Database, vault: Vault, actor: Actor, trial_id: str, content: bytes, options: KitUploadOptions
) -> Uploaded:
    """Add the file's kits to the actor's sites: all of them, or none."""
    with glance_at_trial(db, trial_id) as trial:
        design, shuffle = _kit_design(trial), shuffle_of(seed_of(vault, trial))
        sites = own_sites(trial.session, trial.id, actor)
    # A long file takes seconds to read and to judge, and enrolment need not wait for that.
    listed, doubts = read_kits(content, design, (site.code for site in sites), options)
    new = {line: _new(kit, shuffle, options.in_transit) for line, kit in listed.items()}
    event = KitsUploaded(kits=list(listed.values()), in_transit=options.in_transit, shuffle=shuffle)
    with db.transaction() as session:
        held = take_inventory(session, trial_id, design, sites)
    after = replace(held, kits=[*held.kits, *new.values()])
    warnings = doubts + after.warnings(status=trial.status, blinding=trial.blinding)

    with locked_trial(db, trial_id) as trial:
        supplied = {kit.site for kit in event.kits}
        if _kit_design(trial) != design or supplied - {site.code for site in own_sites(trial.session, trial.id, actor)}:
            raise Conflict("The trial was changed while the file was being read. Upload it again.")
        _refuse_taken_numbers(trial, new)
        if not options.dry_run:
            link = trial.record(event, by=actor)
            _store(trial, [kit._replace(upload=link.position) for kit in new.values()])
            if not options.in_transit:
                review_sites(trial, design, supplied)
            if trial.blinding == "double" and after.giveaways:
                tell(trial, ["pharmacist"], site=supplied, subject="check the new kits", body=_CHECK, page="/kits")
    return Uploaded(rows=len(new), warnings=warnings)


def _kit_design(trial: LockedTrial) -> Design:
    trial.must_be("draft", "active", "paused", "closed", to="take kits")
    if not (design := full_design(trial.session, trial)).kits:
        raise Conflict("This trial's design has no kits. Ask the trial manager to turn them on.")
    return design


def _new(kit: ListedKit, shuffle: str, in_transit: bool) -> _NewKit:
    expires, place = date.fromisoformat(kit.expires), place_of(shuffle, kit.kit)
    return _NewKit(fold(kit.kit), kit.kit, kit.arm, kit.site, expires, kit.batch, place, in_transit)


def _refuse_taken_numbers(trial: LockedTrial, new: dict[int, _NewKit]) -> None:
    found = sql(trial.session, _TAKEN, {"trial_id": trial.id, "keys": [kit.key for kit in new.values()]})
    taken = {row.key for row in found}
    if len(taken) == len(new):
        raise Conflict("Every kit number in this file has been uploaded already, so nothing was added.")
    message = "{} has been uploaded already. A kit number must be unique in the trial."
    clashes = [(line, kit.kit) for line, kit in new.items() if kit.key in taken][:MOST_FAULTS]
    if clashes:
        raise Invalid(*(Fault("kit", message.format(quoted(kit)), kit, line=line) for line, kit in clashes))


def _store(trial: LockedTrial, kits: list[_NewKit]) -> None:
    last = trial.session.scalar(select(func.max(Kit.position)).where(Kit.trial_id == trial.id)) or 0
    columns = ", ".join(["trial_id", "position", *_NewKit._fields])
    with driver(trial.session).cursor().copy(f"COPY kits ({columns}) FROM STDIN") as table:
        for position, kit in enumerate(kits, last + 1):
            table.write_row((trial.id, position, *kit))
