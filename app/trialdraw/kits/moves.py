"""Receiving kits, putting them in quarantine, releasing them, and removing those that were uploaded wrongly."""

from collections.abc import Iterator
from typing import Literal

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database, sql
from trialdraw.kits.low_stock import review_sites
from trialdraw.kits.schemas import KitSelection, MovedKits
from trialdraw.kits.stock import KitRow, kits_at, own_sites
from trialdraw.problems import Conflict, Fault, Invalid, listed
from trialdraw.proof.events.kits import KitsMoved, KitsQuarantined, KitsReceived, KitsReleased, KitsRemoved
from trialdraw.proof.kit_stock import MOVES
from trialdraw.trials.concealed import full_design
from trialdraw.trials.lock import LockedTrial, locked_trial
from trialdraw.validation import fold, match, quoted

Move = Literal["receive", "quarantine", "release", "remove"]

_EVENTS: dict[Move, tuple[type[KitsMoved], str]] = {
    "receive": (KitsReceived, "None of these kits is in transit"),
    "quarantine": (KitsQuarantined, "Each of these kits is in quarantine already, or has been dispensed"),
    "release": (KitsReleased, "None of these kits is in quarantine"),
    "remove": (KitsRemoved, "Each of these kits has been dispensed"),
}
_THOSE = "trial_id = %(trial_id)s AND key = ANY(%(keys)b)"


def move_kits(
    *, db: Database, actor: Actor, trial_id: str, move: Move, selection: KitSelection, dry_run: bool = False
) -> MovedKits:
    """Kits that are where the move would put them are passed over, and so are a batch's dispensed kits."""
    event, why_not = _EVENTS[move]
    if selection.reason is None and move != "receive":
        raise Invalid(Fault("reason", "This is required."))
    with locked_trial(db, trial_id) as trial:
        trial.must_be("draft", "active", "paused", "closed", to=f"{move} kits")
        selected = _select(trial, actor, selection)
        kits = [kit for kit in selected if kit.subject_id is None and _would_change(kit, event)]
        held = listed(kit.kit for kit in selected if kit.subject_id is not None and not kit.replaced)
        is_recall = held and move == "quarantine"
        warnings = [f"Subjects hold these kits, which may need replacing: {held}."] if is_recall else []
        if not kits:
            raise Conflict(" ".join([f"{why_not}, so nothing was changed.", *warnings]))
        if not dry_run:
            trial.record(event(kits=[kit.kit for kit in kits], reason=selection.reason), by=actor)
            sql(trial.session, _statement(event), {"trial_id": trial.id, "keys": [kit.key for kit in kits]})
            review_sites(trial, full_design(trial.session, trial), {kit.site for kit in kits})
    return MovedKits(kits=[kit.kit for kit in kits], warnings=warnings)


def _select(trial: LockedTrial, actor: Actor, selection: KitSelection) -> list[KitRow]:
    sites = [site.code for site in own_sites(trial.session, trial.id, actor)]
    if selection.site:
        sites = [match("site", selection.site, sites, what="one of your sites")]
    where = f"at site {sites[0]}" if len(sites) == 1 else "at your sites"
    kits = kits_at(trial.session, trial.id, sites, keys=[fold(number) for number in selection.kits])
    if selection.batch:
        batch = fold(selection.batch)
        kits = [kit for kit in kits if fold(kit.batch or "") == batch]
        if not kits and not selection.kits:
            raise Invalid(Fault("batch", f"No kit {where} is of batch {quoted(selection.batch)}.", selection.batch))
        where += f" in batch {selection.batch}"
    if faults := list(_faults_in(selection.kits, kits, where)):
        raise Invalid(*faults)
    return kits


def _faults_in(numbers: list[str], kits: list[KitRow], where: str) -> Iterator[Fault]:
    """Whoever names a kit means that very one, so it is not passed over."""
    found = {kit.key: kit for kit in kits}
    if unknown := [number for number in numbers if fold(number) not in found]:
        yield Fault("kits", f"There is no such kit {where}: {listed(unknown)}.", unknown)
    if used := [found[key].kit for key in map(fold, numbers) if key in found and found[key].subject_id is not None]:
        yield Fault("kits", f"A kit that has been dispensed can only be replaced: {listed(used)}.", used)


def _would_change(kit: KitRow, event: type[KitsMoved]) -> bool:
    return event not in MOVES or getattr(kit, MOVES[event][0]) != MOVES[event][1]


def _statement(event: type[KitsMoved]) -> str:
    if event is KitsRemoved:
        return f"DELETE FROM kits WHERE {_THOSE}"
    column, value = MOVES[event]
    return f"UPDATE kits SET {column} = {value} WHERE {_THOSE}"
