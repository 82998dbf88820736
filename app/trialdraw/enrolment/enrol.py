"""One enrolment."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from trialdraw.access.actors import Actor
from trialdraw.access.notices import tell
from trialdraw.database.connections import Database, one_round_trip
from trialdraw.design import SITE, Subject
from trialdraw.design.entry import check_eligibility, check_population, check_subject_id
from trialdraw.enrolment import storage
from trialdraw.enrolment.schemas import NewSubject, Randomization, SubjectDetails
from trialdraw.kits.dispensing import full_shelf
from trialdraw.kits.low_stock import note_stock
from trialdraw.lists.stock import ListReader
from trialdraw.methods.allocator import Entries, dose_of
from trialdraw.methods.doses.cohorts import InCohorts
from trialdraw.methods.draws import SubjectDraws, draw
from trialdraw.methods.ledger import Ledger
from trialdraw.problems import Conflict, Fault, Forbidden, Invalid, NotFound, listed
from trialdraw.proof.events.subjects import SubjectRandomized
from trialdraw.trials.concealed import ledger_for, seed_of
from trialdraw.trials.lock import LockedTrial, locked_trial
from trialdraw.trials.reading import find_trial, sites_of
from trialdraw.trials.tables import Trial
from trialdraw.validation import fold, quoted
from trialdraw.vault import Vault


@dataclass(frozen=True)
class Enrolment:
    answer: Randomization
    is_new: bool
    by: str
    """The id of the actor whose request was the first."""


def enrol(*, db: Database, vault: Vault, actor: Actor, trial_id: str, request: NewSubject) -> Enrolment:
    """Allocate the subject, or give a repeated request its first answer.

    The draw depends on the sequence number alone, so an attempt that is rolled back uses up nothing, and
    cannot be used to roll again.
    """
    with locked_trial(db, trial_id) as trial:
        found = find_at_site(trial, actor, request)
        if found.known:
            return Enrolment(_first_answer(db, trial, found.known, request), is_new=False, by=found.known["actor"])
        subject, ledger, entries = _admit(db, trial, found, request)

        allocator, sequence, seed = ledger.allocator, trial.enrolled + 1, seed_of(vault, trial)
        reader = ListReader(trial, allocator.design, allocator.design.stratum(subject))
        draws = SubjectDraws(lambda label: draw(seed, label, sequence), reader.arm_at)
        site, shelf = subject.levels[SITE], None
        if ledger.design.kits:
            shelf = full_shelf(trial, ledger.design, site=site, timezone=found.timezone, u=draws.number("kit"))
        offer = allocator.offer(entries, subject, draws)
        choice = allocator.choose(offer, draws)
        ledger.allocate(entries, subject, offer, choice)

        list_rows = list(reader.rows.values())
        event = SubjectRandomized(
            subject_id=request.subject_id,
            site=site,
            code=(list_rows[-1].code if list_rows else None) or found.unused_code,
            factors=subject.values,
            design_version=trial.design_version,
            sequence=sequence,
            arm=choice.arm,
            slot=choice.slot,
            weights=offer.weights,
            notes=offer.notes,
            draws={label: f"{u:016x}" for label, u in draws.used.items()},
            list_rows=list_rows,
            kit=shelf.drawn[choice.arm] if shelf else None,
            dispensed_on=shelf.today.isoformat() if shelf else None,
        )
        with one_round_trip(trial.session):
            link = trial.record(event, by=actor)
            storage.store(trial, event, link, entries)
        _confirm_by_mail(trial, event)
        if shelf:
            note_stock(trial, ledger.design, shelf, taken=choice.arm)
    answer = answer_from(trial, dict(event, randomized_at=trial.now, receipt=link.hash))
    return Enrolment(answer, is_new=True, by=actor.id)


def rehearse(*, db: Database, actor: Actor, trial_id: str, request: NewSubject) -> Randomization | Subject:
    """Make an enrolment's checks and draw nothing. Returns the first answer, or the subject as read."""
    with locked_trial(db, trial_id) as trial:
        found = find_at_site(trial, actor, request)
        if found.known:
            return _first_answer(db, trial, found.known, request)
        subject, ledger, entries = _admit(db, trial, found, request)
        if isinstance(ledger.method, InCohorts):  # Its refusals owe nothing to a draw.
            ledger.allocator.offer(entries, subject, SubjectDraws(lambda label: 0))
        if ledger.design.kits:
            full_shelf(trial, ledger.design, site=subject.levels[SITE], timezone=found.timezone)
        return subject


def look_up(*, db: Database, actor: Actor, trial_id: str, subject_id: str) -> Randomization:
    with db.transaction() as session:
        trial = find_trial(session, trial_id)
        known = storage.find(session, trial_id, subject_id=subject_id).known
    if known is None or not actor.reaches(known["site"]):
        raise no_such_subject(subject_id)
    return answer_from(trial, known)


def no_such_subject(subject_id: str) -> NotFound:
    """The same words whether the subject is unknown or another site's."""
    return NotFound(f"No subject {quoted(subject_id)} has been randomized at your sites in this trial.")


def find_at_site(trial: LockedTrial, actor: Actor, request: SubjectDetails) -> storage.Found:
    found = storage.find(trial.session, trial.id, subject_id=request.subject_id, site=request.site)
    if actor.sites is not None and found.site not in actor.sites:
        raise Forbidden(f"You cannot enrol at site {quoted(request.site)}. Yours: {listed(sorted(actor.sites))}.")
    return found


def _first_answer(db: Database, trial: LockedTrial, known: dict[str, Any], request: NewSubject) -> Randomization:
    """This comes before every check of the trial's state: a retry is answered even once the trial is full."""
    difference = "at another site"
    if fold(request.site) == fold(known["site"]):
        design = ledger_for(db, trial, known["design_version"]).design
        values = design.subject(known["site"], request.factors).values
        if not (differing := [name for name, value in values.items() if value != known["factors"][name]]):
            return answer_from(trial, known)
        difference = f"with another value for {', '.join(differing)}"
    raise Conflict(
        f"Subject {quoted(request.subject_id)} has been randomized already, {difference}. Check the id. "
        "If it is right, the first allocation stands: tell the trial manager."
    )


def _admit(
    db: Database, trial: LockedTrial, found: storage.Found, request: NewSubject
) -> tuple[Subject, Ledger, Entries]:
    trial.must_be("active", to="randomize a subject")
    ledger = ledger_for(db, trial)
    design = ledger.design
    if design.target_size and trial.enrolled >= design.target_size:
        raise Conflict(f"This trial is full: it has reached its {design.target_size:,} subjects. Nobody else can join.")
    site = site_named(trial, found, request)
    if not found.site_is_open:
        raise Conflict(f"Site {site} is closed to new subjects. Ask the trial manager.")
    check_subject_id(design.subject_id_pattern, request.subject_id, site)
    check_eligibility(design.eligibility, request.eligibility)
    subject = design.subject(site, request.factors)
    check_population(design.population, subject.levels)
    entries = storage.load_entries(trial, ledger.keys(site, subject.values))
    if full := ledger.full_cap(entries, subject):
        levels = " and ".join(map(" ".join, full.items()))
        raise Conflict(f"This trial has all the subjects that it takes with {levels}. This one cannot join.")
    return subject, ledger, entries


def site_named(trial: LockedTrial, found: storage.Found, request: SubjectDetails) -> str:
    if found.site is None:
        codes = [site.code for site in sites_of(trial.session, trial.id)]
        raise Invalid(Fault("site", f"{quoted(request.site)} is not a site of this trial.", request.site, codes))
    return found.site


def _confirm_by_mail(trial: LockedTrial, event: SubjectRandomized) -> None:
    tell(
        trial,
        ["site", "investigator"],
        site=event.site,
        subject=f"subject {event.subject_id} is randomized",
        body=f"Subject {event.subject_id} has been randomized at site {event.site}, with the code {event.code}."
        + (f"\nGive them kit {event.kit}." if event.kit else ""),
        page=f"/subjects/{quote(event.subject_id, safe='')}",
    )


def answer_from(trial: Trial | LockedTrial, stored: dict[str, Any]) -> Randomization:
    arm = stored["arm"] if trial.blinding == "open" else None
    dose = dose_of(arm, stored["notes"]) if arm else None
    return Randomization.model_validate(stored | {"arm": arm, "dose": dose, "mode": trial.mode})
