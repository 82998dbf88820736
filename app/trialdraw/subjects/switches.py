"""A subject takes another arm's treatment. Nothing here looks at their arm, so no answer can depend on it."""

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.problems import Conflict, Fault, Invalid
from trialdraw.proof.events.subjects import SwitchTakenBack, TreatmentSwitched
from trialdraw.proof.events.trials import UNLOCKED
from trialdraw.subjects.mistakes import note
from trialdraw.subjects.records import record_of
from trialdraw.subjects.schemas import NewSwitch, Recorded
from trialdraw.trials.concealed import ledger_for
from trialdraw.trials.lock import locked_trial
from trialdraw.validation import match


def record_switch(*, db: Database, actor: Actor, trial_id: str, subject_id: str, switch: NewSwitch) -> Recorded:
    """The allocation stands. A switch to the subject's own arm is recorded like any other, and counts as none."""
    with locked_trial(db, trial_id) as trial:
        subject = record_of(trial, actor, subject_id)
        trial.must_be(*UNLOCKED, to="record a switch")
        codes = [arm.code for arm in ledger_for(db, trial).design.arms]
        if switch.to is None and len(codes) > 2:
            raise Invalid(Fault("to", "With more than two arms, say whose treatment they now take.", allowed=codes))
        to = switch.to and match("to", switch.to, codes, what="an arm")
        return note(trial, actor, TreatmentSwitched(**subject.named, time=switch.time, to=to, reason=switch.reason))


def take_back_switch(*, db: Database, actor: Actor, trial_id: str, subject_id: str, reason: str) -> Recorded:
    with locked_trial(db, trial_id) as trial:
        subject = record_of(trial, actor, subject_id)
        trial.must_be(*UNLOCKED, to="have a switch taken back")
        if subject.standing.switched_at is None:
            raise Conflict(f"Subject {subject.subject_id} has no switch recorded, so nothing was changed.")
        return note(trial, actor, SwitchTakenBack(**subject.named, reason=reason))
