"""The safety committee reads the doses, and approves the next or goes lower."""

from typing import Any, cast

from trialdraw.access.actors import Actor
from trialdraw.audit.closed_tables import opened
from trialdraw.database.connections import Database
from trialdraw.doses.review import review
from trialdraw.doses.schemas import DoseReview, NewDecision, PastDecision
from trialdraw.enrolment import storage
from trialdraw.methods.allocator import ANYONE, Allocator, Entries
from trialdraw.methods.doses.cohorts import InCohorts
from trialdraw.methods.doses.hybrid import Hybrid
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.proof.events.access import UnblindedRead
from trialdraw.proof.events.doses import DoseDecided
from trialdraw.proof.events.trials import ENDED, UNLOCKED
from trialdraw.simulation.dose_test import final_test
from trialdraw.trials.concealed import ledger_for
from trialdraw.trials.lock import LockedTrial, locked_trial
from trialdraw.trials.schemas import Mode
from trialdraw.validation import match


def read_doses(*, db: Database, actor: Actor, trial_id: str) -> DoseReview:
    with locked_trial(db, trial_id) as trial:
        allocator, method, entries = _in_force(db, trial)
        trial.record(UnblindedRead(view="doses"), by=actor)
        past = opened(trial.session, trial.id, DoseDecided)
    # The fits are made once the lock is let go.
    seen = _review(trial, allocator, method, entries)
    seen.decisions = [PastDecision(at=row.at, by=row.actor_name, **dict(event)) for row, event in past]
    if isinstance(method, Hybrid) and seen.stage == "stopped":
        seen.final_test = final_test(method, allocator.whole_state(entries))
        seen.chosen_dose = seen.final_test.lowest_effective
    return seen


def decide_dose(*, db: Database, actor: Actor, trial_id: str, decision: NewDecision) -> DoseReview:
    """It holds for the next cohort. Below the current dose, it also ends the cohort that is filling."""
    with locked_trial(db, trial_id) as trial:
        allocator, method, entries = _in_force(db, trial)
        trial.must_be(*UNLOCKED, to="have a dose decided")
        seen = _review(trial, allocator, method, entries)
        if decision.based_on not in (None, seen.based_on):
            raise Conflict("The data have changed since you read them, so nothing was decided. Review them again.")
        if not seen.may_choose:
            raise Conflict("There is no dose to decide on. To stop enrolment, ask the trial manager to pause it.")
        if (arm := match("dose", decision.dose, method.codes, what="an open arm")) not in seen.may_choose:
            message = "The committee can approve the method's dose, or choose a lower one."
            raise Invalid(Fault("dose", message, decision.dose, seen.may_choose))
        allocator.set_dose(entries, arm)
        storage.save_entries(trial, entries)
        about = {"advised": seen.advised_dose, "after_cohort": seen.cohort, "reason": decision.reason}
        trial.record(DoseDecided(arm=arm, **about), by=actor)
    return read_doses(db=db, actor=actor, trial_id=trial_id)


def _in_force(db: Database, trial: LockedTrial) -> tuple[Allocator, InCohorts[Any], Entries]:
    if trial.status == "draft":
        raise Conflict("This trial is still a draft, so there are no doses to review.")
    allocator = ledger_for(db, trial).allocator
    if not isinstance(allocator.method, InCohorts):
        raise Conflict("This trial's method does not find a dose.")
    return allocator, allocator.method, storage.load_entries(trial, allocator.keys(ANYONE).values())


def _review(trial: LockedTrial, allocator: Allocator, method: InCohorts[Any], entries: Entries) -> DoseReview:
    size = method.design.target_size
    over = trial.status in ENDED or (size is not None and trial.enrolled >= size)
    seen = review(method, allocator.whole_state(entries), mode=cast(Mode, trial.mode), over=over)
    return seen if trial.status in UNLOCKED else seen.model_copy(update={"may_choose": []})
