"""The blinded views: no arm, and nothing split by arm."""

from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import Field

from trialdraw.access.actors import Actor
from trialdraw.access.guards import requires
from trialdraw.access.roles import Permission
from trialdraw.analysis.live import BlindedSize
from trialdraw.api.listing import ListOptions, ListQuery, list_of, listing
from trialdraw.api.routing import Db, api_router
from trialdraw.audit.schemas import VerificationQuery
from trialdraw.blinded import awaited, looks, recruitment, trail
from trialdraw.blinded.progress import Progress, progress
from trialdraw.blinded.schemas import BlindedSubject, ChainVerification, Summary
from trialdraw.blinded.search import AuditSearch
from trialdraw.exports.downloads import A_DATASET, DataQuery, dataset_download
from trialdraw.outcomes import history
from trialdraw.outcomes.schemas import AwaitedOutcomes, OutcomeEntry
from trialdraw.problems import NotFound
from trialdraw.proof.chain import Link
from trialdraw.trials.reading import view_trial
from trialdraw.validation import Identifier, quoted

router = api_router("/trials/{trial_id}/blinded", "Blinded views")
Blinded = Annotated[Actor, requires(Permission.BLINDED_READ)]
Monitor = Annotated[Actor, requires(Permission.AUDIT_VERIFY)]
Manager = Annotated[Actor, requires(Permission.TRIAL_MANAGE)]


class AuditOptions(ListOptions, AuditSearch):
    pass


class OutcomeOptions(ListOptions):
    subject_id: Identifier | None = Field(None, description="Only this subject's.")


@router.get("/subjects", **list_of(BlindedSubject))
def list_blinded_subjects(db: Db, actor: Blinded, trial_id: str, options: ListQuery) -> Any:
    """Your sites' subjects, in the order of enrolment."""
    trial = view_trial(db=db, actor=actor, trial_id=trial_id)
    return listing(options, recruitment.subjects(db=db, actor=actor, trial=trial), recruitment.subject_sheet(db, trial))


@router.get("/data", **A_DATASET)
def export_blinded_data(db: Db, actor: Blinded, trial_id: str, options: DataQuery) -> Response:
    """Your sites' subjects and outcomes as a file, with a data dictionary and the history of each value."""
    return dataset_download(recruitment.dataset(db=db, actor=actor, trial_id=trial_id), options)


@router.get("/outcomes", **list_of(OutcomeEntry))
def list_outcome_history(db: Db, actor: Blinded, trial_id: str, options: Annotated[OutcomeOptions, Query()]) -> Any:
    """Every entry, change and retraction at your sites, oldest first. The subject list has how each now stands."""
    subject = None
    if options.subject_id:
        trial = view_trial(db=db, actor=actor, trial_id=trial_id)
        if not (subject := recruitment.find_subject(db=db, actor=actor, trial=trial, text=options.subject_id)):
            raise NotFound(f"No subject at your sites has the id {quoted(options.subject_id)}.")
    found = history.entries(db=db, actor=actor, trial_id=trial_id, subject_id=subject.subject_id if subject else None)
    return listing(options, found, history.sheet(trial_id))


@router.get("/outcomes/awaited", **list_of(AwaitedOutcomes))
def list_awaited_outcomes(db: Db, actor: Blinded, trial_id: str, options: ListQuery) -> Any:
    """Your sites' subjects who still lack an outcome, in the order of enrolment."""
    trial = view_trial(db=db, actor=actor, trial_id=trial_id)
    return listing(options, awaited.awaited(db=db, actor=actor, trial=trial), awaited.sheet(trial_id))


@router.get("/summary")
def get_summary(db: Db, actor: Blinded, trial_id: str) -> Summary:
    """Recruitment at your sites, by site and by level."""
    return recruitment.summarize(db=db, actor=actor, trial=view_trial(db=db, actor=actor, trial_id=trial_id))


@router.get("/recruitment")
def get_recruitment(db: Db, actor: Blinded, trial_id: str) -> Progress:
    """Recruitment at your sites, day by day, and the target."""
    return progress(db=db, trial=view_trial(db=db, actor=actor, trial_id=trial_id))


@router.get("/looks/{look}")
def get_open_report(db: Db, actor: Blinded, trial_id: str, look: int) -> looks.OpenReport:
    """Recruitment, baseline and completeness at your sites, pooled, as they stood at the look."""
    return looks.open_report(db=db, actor=actor, trial=view_trial(db=db, actor=actor, trial_id=trial_id), number=look)


@router.get("/sample-size")
def reestimate_size(
    db: Db, actor: Manager, trial_id: str, options: Annotated[looks.SizeOptions, Query()]
) -> BlindedSize:
    """The size that the pooled variance or rate so far calls for. It changes nothing, and spends no error."""
    return looks.size_again(db=db, trial=view_trial(db=db, actor=actor, trial_id=trial_id), effect=options.effect)


@router.get("/audit", **list_of(Link))
def list_audit_events(db: Db, actor: Blinded, trial_id: str, options: Annotated[AuditOptions, Query()]) -> Any:
    """The audit trail. A role that is limited to sites sees the events at those sites."""
    return listing(options, trail.found(db=db, actor=actor, trial_id=trial_id, wanted=options), trail.sheet(trial_id))


@router.get("/audit/verification")
def verify_audit_trail(db: Db, actor: Monitor, trial_id: str, options: VerificationQuery) -> ChainVerification:
    """Check the whole trail's hash chain, without opening anything closed."""
    return trail.verify_chain(db=db, trial_id=trial_id, receipts=options.receipt)
