"""What a webhook is told. It is a short list from the trail's public half, and a new event is not on it until added.

Left out on purpose: whatever people type, since a reason can name a treatment; outcomes, which depend on the arms;
and the seed at the release, from which every arm follows.
"""

from trialdraw.proof.events import TrialEvent, outcomes, subjects, trials
from trialdraw.proof.events.kits import KitReplaced

_SUBJECT = "subject_id", "site"
_FIELDS: dict[type[TrialEvent], tuple[str, ...]] = {
    subjects.SubjectRandomized: (*_SUBJECT, "code", "kit"),
    subjects.EnteredFromPaper: (*_SUBJECT, "code"),
    subjects.FactorsCorrected: _SUBJECT,
    subjects.MarkedInError: _SUBJECT,
    subjects.SubjectWithdrawn: _SUBJECT,
    subjects.SubjectUnblinded: _SUBJECT,
    KitReplaced: (*_SUBJECT, "kit", "replaced"),
    outcomes.OutcomeRecorded: (*_SUBJECT, "outcome"),
    outcomes.OutcomeTakenBack: (*_SUBJECT, "outcome"),
    trials.TrialActivated: ("design_version",),
    trials.DesignAmended: ("design_version",),
    trials.StatusChanged: ("status",),
    trials.TrialReleased: (),
    trials.SiteAdded: ("site", "open"),
    trials.SiteChanged: ("site", "open"),
}
SENT = {event.kind: fields for event, fields in _FIELDS.items()}
