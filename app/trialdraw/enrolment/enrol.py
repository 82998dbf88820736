"""One enrolment."""

from dataclasses import dataclass
from typing import Any

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database, one_round_trip
from trialdraw.design import SITE, Subject
from trialdraw.enrolment import storage
from trialdraw.enrolment.schemas import NewSubject, Randomization
from trialdraw.lists.stock import ListReader
from trialdraw.methods.allocator import Allocator
from trialdraw.methods.draws import SubjectDraws, draw
from trialdraw.problems import Conflict, Fault, Forbidden, Invalid, NotFound, listed
from trialdraw.proof.events.subjects import SubjectRandomized
from trialdraw.trials.concealed import allocator_for, seed_of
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
        found = _find(trial, actor, request)
        if found.known:
            return Enrolment(_first_answer(db, trial, found.known, request), is_new=False, by=found.known["actor"])
        subject, allocator = _admit(db, trial, found, request)

        sequence, seed = trial.enrolled + 1, seed_of(vault, trial)
        reader = ListReader(trial, allocator.design, allocator.design.stratum(subject))
        draws = SubjectDraws(lambda label: draw(seed, label, sequence), reader.arm_at)
        entries = storage.load_entries(trial, allocator.keys(subject).values())
        offer = allocator.offer(entries, subject, draws)
        choice = allocator.choose(offer, draws)
        allocator.apply(entries, subject, offer, choice)

        list_rows = list(reader.rows.values())
        event = SubjectRandomized(
            subject_id=request.subject_id,
            site=subject.levels[SITE],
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
        )
        with one_round_trip(trial.session):
            link = trial.record(event, by=actor)
            storage.store(trial, event, link, entries)
    answer = _answer(trial, dict(event, randomized_at=trial.now, receipt=link.hash))
    return Enrolment(answer, is_new=True, by=actor.id)


def rehearse(*, db: Database, actor: Actor, trial_id: str, request: NewSubject) -> Randomization | Subject:
    """Make an enrolment's checks and draw nothing. Returns the first answer, or the subject as read."""
    with locked_trial(db, trial_id) as trial:
        found = _find(trial, actor, request)
        if found.known:
            return _first_answer(db, trial, found.known, request)
        return _admit(db, trial, found, request)[0]


def look_up(*, db: Database, actor: Actor, trial_id: str, subject_id: str) -> Randomization:
    with db.transaction() as session:
        trial = find_trial(session, trial_id)
        known = storage.find(session, trial_id, subject_id=subject_id).known
    if known is None or not actor.reaches(known["site"]):
        raise NotFound(f"No subject {quoted(subject_id)} has been randomized at your sites in this trial.")
    return _answer(trial, known)


def _find(trial: LockedTrial, actor: Actor, request: NewSubject) -> storage.Found:
    found = storage.find(trial.session, trial.id, subject_id=request.subject_id, site=request.site)
    if actor.sites is not None and found.site not in actor.sites:
        raise Forbidden(f"You cannot enrol at site {quoted(request.site)}. Yours: {listed(sorted(actor.sites))}.")
    return found


def _first_answer(db: Database, trial: LockedTrial, known: dict[str, Any], request: NewSubject) -> Randomization:
    """This comes before every check of the trial's state: a retry is answered even once the trial is full."""
    difference = "at another site"
    if fold(request.site) == fold(known["site"]):
        design = allocator_for(db, trial, known["design_version"]).design
        values = design.subject(known["site"], request.factors).values
        if not (differing := [name for name, value in values.items() if value != known["factors"][name]]):
            return _answer(trial, known)
        difference = f"with another value for {', '.join(differing)}"
    raise Conflict(
        f"Subject {quoted(request.subject_id)} has been randomized already, {difference}. Check the id. "
        "If it is right, the first allocation stands: tell the trial manager."
    )


def _admit(db: Database, trial: LockedTrial, found: storage.Found, request: NewSubject) -> tuple[Subject, Allocator]:
    trial.must_be("active", to="randomize a subject")
    allocator = allocator_for(db, trial, trial.design_version)
    target = allocator.design.target_size
    if target and trial.enrolled >= target:
        raise Conflict(f"This trial is full: it has reached its {target:,} subjects. Nobody else can join.")
    if found.site is None:
        codes = [site.code for site in sites_of(trial.session, trial.id)]
        raise Invalid(Fault("site", f"{quoted(request.site)} is not a site of this trial.", request.site, codes))
    if not found.site_is_open:
        raise Conflict(f"Site {found.site} is closed to new subjects. Ask the trial manager.")
    return allocator.design.subject(found.site, request.factors), allocator


def _answer(trial: Trial | LockedTrial, stored: dict[str, Any]) -> Randomization:
    arm = stored["arm"] if trial.blinding == "open" else None
    return Randomization.model_validate(stored | {"arm": arm, "mode": trial.mode})
