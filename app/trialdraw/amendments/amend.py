"""An amendment adds a version of the design, which governs the very next allocation."""

from collections.abc import Iterator

from sqlmodel import col, delete, select

from trialdraw.access.actors import Actor
from trialdraw.amendments.schemas import Amendment, NewAmendment, PastAmendment
from trialdraw.audit.standings import standings
from trialdraw.audit.tables import events_of
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.design.observations import check_outcomes_kept
from trialdraw.design.wording import Change, changes
from trialdraw.enrolment import storage
from trialdraw.enrolment.closed_tables import StateEntry
from trialdraw.kits.low_stock import review_sites
from trialdraw.lists.uploads import drop_list
from trialdraw.methods.ledger import Carry, Ledger
from trialdraw.methods.registry import AnyMethod, build_method, spelt_out
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.proof.events.trials import RUNNING, DesignAmended
from trialdraw.subjects.records import everyone
from trialdraw.trials import concealed
from trialdraw.trials.lock import LockedTrial, locked_trial
from trialdraw.trials.reading import check_caps_name_sites, designs_of
from trialdraw.validation import fold

_PARAMETERS = Change(what="The method's parameters", before="hidden", after="set anew")
_EFFECTS = {
    Carry.KEEP: "The method carries on: open blocks are finished, and its tallies stand.",
    Carry.RECOUNT: "Open blocks are abandoned. Tallies are counted again, from the earlier subjects who are on an "
    "open arm and have a value for every factor that the method uses.",
    Carry.RESTART: "Balance starts afresh with the next subject. Open blocks are abandoned, tallies start from "
    "zero, and no arm catches up.",
}


def amend(*, db: Database, actor: Actor, trial_id: str, wanted: NewAmendment, dry_run: bool = False) -> Amendment:
    """A dry run does not try parameters that the caller cannot see, or enough of them would give those away."""
    with locked_trial(db, trial_id) as trial:
        trial.must_be(*RUNNING, to="be amended")
        ledger, stored = concealed.ledger_for(db, trial), concealed.stored_design(trial.session, trial)
        _check(trial, ledger.design, wanted)
        keeps = concealed.keeps_parameters(stored, wanted.design, actor)
        unseen = keeps and bool(stored.parameters) and not actor.unblinded
        method = None if dry_run and unseen else _method(ledger, wanted.design, keeps=keeps)
        design = spelt_out(method) if method else wanted.design.model_copy(update={"method": ledger.design.method})

        sent = bool(wanted.design.method.parameters)
        if not (differences := _changes(ledger.design, design, sent=sent)):
            raise Conflict("This is the design that is in force already, so nothing was changed.")
        amendment = Amendment(
            version=trial.design_version + 1,
            changes=differences,
            effects=[
                *_effects(ledger, design, (method or ledger.method).reads_list, sent=sent),
                *_effects_on_kits(ledger.design, design),
            ],
            warnings=concealed.describe(method, trial.blinding).warnings if method and not unseen else [],
        )
        if method and not dry_run:
            row = concealed.design_row(trial, amendment.version, method)
            row.by_statistician = stored.by_statistician if keeps else actor.unblinded
            row.counted_after = _carry_over(trial, ledger, concealed.method_of(row)).counted_after
            trial.session.add(row)
            trial.change(design_version=row.version)
            about = {"design_version": row.version, "design": row.document, "parameters_sent": sent}
            event = DesignAmended(
                **about, **row.model_dump(include={"method_version", "parameters"}), reason=wanted.reason
            )
            trial.record(event, by=actor)
            review_sites(trial, design)
    return amendment


def list_amendments(*, db: Database, trial_id: str) -> list[PastAmendment]:
    with db.transaction() as session:
        events = events_of(session, trial_id, DesignAmended)
    designs, past = designs_of(db, trial_id), []
    for event in events:
        version, reason = event.details["design_version"], event.details["reason"]
        differences = _changes(designs[version - 1], designs[version], sent=event.details["parameters_sent"])
        past.append(
            PastAmendment(version=version, at=event.at, by=event.actor_name, reason=reason, changes=differences)
        )
    return past


def _check(trial: LockedTrial, current: Design, wanted: NewAmendment) -> None:
    design = wanted.design
    if wanted.based_on not in (None, trial.design_version):
        raise Conflict(f"The design has been amended since. Start again from version {trial.design_version}.")
    codes = [arm.code for arm in current.arms]
    if [arm.code for arm in design.arms][: len(codes)] != codes:
        message = f"Keep the arms {', '.join(codes)}, in that order. Close one that is to stop, and add any after them."
        raise Invalid(Fault("design.arms", message))
    if design.target_size != current.target_size and (design.target_size or trial.enrolled) < trial.enrolled:
        message = f"The trial has {trial.enrolled:,} subjects already."
        raise Invalid(Fault("design.target_size", message, design.target_size))
    check_caps_name_sites(trial.session, trial.id, design)
    if design.outcomes != current.outcomes:
        in_use = {name for standing in standings(trial.session, trial.id).values() for name in standing.outcomes}
        check_outcomes_kept(current, design, in_use)


def _method(ledger: Ledger, design: Design, *, keeps: bool) -> AnyMethod:
    """A trial stays on the version of its method that it started with."""
    if keeps:
        return concealed.build_keeping(design, ledger.design, ledger.method.version)
    if fold(design.method.name) != fold(ledger.method.name):
        return build_method(design)
    choice = design.method.model_copy(update={"name": ledger.method.name})
    return build_method(design.model_copy(update={"method": choice}), ledger.method.version)


def _changes(old: Design, new: Design, *, sent: bool) -> list[Change]:
    return changes(old, new) + ([_PARAMETERS] if sent else [])


def _effects(ledger: Ledger, design: Design, reads_list: bool, *, sent: bool) -> Iterator[str]:
    """Told as if the parameters were the same, so that nobody learns whether a guess at them is right."""
    if design.method.name == ledger.method.name:
        design = design.model_copy(update={"method": ledger.design.method})
    carry = ledger.carry_to(design)
    if ledger.design.outcomes and design.outcomes[:1] != ledger.design.outcomes[:1]:
        yield "The primary outcome changes, for the earlier subjects too."
    if ledger.method.outcome_types and carry is Carry.RESTART:
        yield "The method no longer learns from the earlier subjects' outcomes, even those still to come."
    if carry is Carry.KEEP:
        yield "The list carries on, passing over any closed arm." if reads_list else _EFFECTS[carry]
        if sent:
            yield f"But if the parameters differ from those in force: {_EFFECTS[Carry.RECOUNT]}"
        return
    if ledger.method.reads_list:
        yield "The list's unused rows are discarded."
    yield "Nobody can be randomized until the statistician uploads a new list." if reads_list else _EFFECTS[carry]


def _effects_on_kits(old: Design, new: Design) -> Iterator[str]:
    """Told from the designs alone, since blinded roles may know nothing of the stock."""
    opened = {arm.code for arm in new.open_arms} - {arm.code for arm in old.open_arms}
    if new.kits and not old.kits:
        yield "Nobody can be randomized at a site until it has kits of every open arm. Earlier subjects get no kit."
    elif new.kits and opened:
        yield "Nobody can be randomized at a site until it has kits of each arm that this opens."
    elif old.kits and not new.kits:
        yield "New subjects get no kit. Earlier subjects keep theirs, which can be replaced while the stock lasts."


def _carry_over(trial: LockedTrial, ledger: Ledger, method: AnyMethod) -> Ledger:
    ours = col(StateEntry.trial_id) == trial.id
    entries = {
        key: list(entry) for key, entry in trial.session.exec(select(StateEntry.key, StateEntry.entry).where(ours))
    }
    following = ledger.amended(method, entries, everyone(trial), trial.enrolled)
    trial.session.exec(delete(StateEntry).where(ours))
    storage.save_entries(trial, entries)
    if ledger.carry_to(method.design) is not Carry.KEEP:
        drop_list(trial)
    return following
