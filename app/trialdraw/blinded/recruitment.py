"""Who has been randomized, and where."""

from collections import Counter
from typing import Any

from sqlmodel import Session, col, select
from sqlmodel.sql.expression import SelectOfScalar

from trialdraw.access.actors import Actor
from trialdraw.api.listing import Fetch, Sheet, batches
from trialdraw.audit.standings import standing_cells, standing_columns, standings
from trialdraw.blinded.schemas import BlindedSubject, SiteRecruitment, Summary
from trialdraw.database.connections import Database
from trialdraw.enrolment.tables import EnrolledSubject
from trialdraw.trials.reading import designs_of
from trialdraw.trials.schemas import TrialView


def subjects(*, db: Database, actor: Actor, trial: TrialView) -> Fetch[BlindedSubject]:
    def fetch(after: int, limit: int) -> list[tuple[int, BlindedSubject]]:
        query = _within_sites(actor, trial).where(EnrolledSubject.position > after)
        with db.transaction() as session:
            return _blinded(session, trial, query.order_by(col(EnrolledSubject.position)).limit(limit))

    return fetch


def latest_subjects(*, db: Database, actor: Actor, trial: TrialView, limit: int) -> list[BlindedSubject]:
    query = _within_sites(actor, trial).order_by(col(EnrolledSubject.position).desc()).limit(limit)
    with db.transaction() as session:
        return [subject for _, subject in _blinded(session, trial, query)]


def subject_sheet(db: Database, trial: TrialView) -> Sheet[BlindedSubject]:
    def cells(subject: BlindedSubject) -> dict[str, Any]:
        return subject.model_dump(mode="json") | subject.factors | standing_cells(subject)

    factors = [factor.name for factor in trial.design.factors_since(*designs_of(db, trial.id).values())]
    columns = ["subject_id", "site", "code", *factors, "randomized_at", "design_version", "mode"]
    return Sheet(f"{trial.id}-blinded-subjects", columns + standing_columns(factors), cells)


def summarize(*, db: Database, actor: Actor, trial: TrialView) -> Summary:
    by_site: Counter[str] = Counter()
    by_level = {name: dict.fromkeys(levels, 0) for name, levels in trial.design.groups.items()}
    for batch in batches(subjects(db=db, actor=actor, trial=trial)):
        for subject in batch:
            by_site[subject.site] += 1
            levels = trial.design.levels(subject.corrected_factors or subject.factors)
            for name, level in levels.items():
                by_level[name][level] += 1
    return Summary(
        status=trial.status,
        mode=trial.mode,
        target_size=trial.design.target_size,
        subjects=by_site.total(),
        sites=[SiteRecruitment(**site.model_dump(), subjects=by_site[site.code]) for site in trial.sites],
        levels=by_level,
    )


def _within_sites(actor: Actor, trial: TrialView) -> SelectOfScalar[EnrolledSubject]:
    query = select(EnrolledSubject).where(EnrolledSubject.trial_id == trial.id)
    return query if actor.sites is None else query.where(col(EnrolledSubject.site).in_(actor.sites))


def _blinded(
    session: Session, trial: TrialView, query: SelectOfScalar[EnrolledSubject]
) -> list[tuple[int, BlindedSubject]]:
    rows = session.exec(query).all()
    noted = standings(session, trial.id, [row.subject_id for row in rows])
    return [
        (row.position, BlindedSubject(**row.model_dump(), **dict(noted[row.subject_id]), mode=trial.mode))
        for row in rows
    ]
