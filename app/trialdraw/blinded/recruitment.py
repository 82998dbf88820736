"""Who has been randomized, and where."""

from collections import Counter
from typing import Any

from sqlmodel import col, select
from sqlmodel.sql.expression import SelectOfScalar

from trialdraw.access.actors import Actor
from trialdraw.api.listing import Fetch, Sheet, batches
from trialdraw.blinded.schemas import BlindedSubject, SiteRecruitment, Summary
from trialdraw.database.connections import Database
from trialdraw.enrolment.tables import EnrolledSubject
from trialdraw.trials.schemas import TrialView


def subjects(*, db: Database, actor: Actor, trial: TrialView) -> Fetch[BlindedSubject]:
    def fetch(after: int, limit: int) -> list[tuple[int, BlindedSubject]]:
        query = _within_sites(actor, trial).where(EnrolledSubject.position > after)
        with db.transaction() as session:
            rows = session.exec(query.order_by(col(EnrolledSubject.position)).limit(limit))
            return [(row.position, _blinded(row, trial)) for row in rows]

    return fetch


def latest_subjects(*, db: Database, actor: Actor, trial: TrialView, limit: int) -> list[BlindedSubject]:
    query = _within_sites(actor, trial).order_by(col(EnrolledSubject.position).desc()).limit(limit)
    with db.transaction() as session:
        return [_blinded(row, trial) for row in session.exec(query)]


def subject_sheet(trial: TrialView) -> Sheet[BlindedSubject]:
    def cells(subject: BlindedSubject) -> dict[str, Any]:
        return subject.model_dump(mode="json") | subject.factors

    factors = [factor.name for factor in trial.design.factors]
    columns = ["subject_id", "site", "code", *factors, "randomized_at", "design_version", "mode"]
    return Sheet(f"{trial.id}-blinded-subjects", columns, cells)


def summarize(*, db: Database, actor: Actor, trial: TrialView) -> Summary:
    by_site: Counter[str] = Counter()
    by_level = {name: dict.fromkeys(levels, 0) for name, levels in trial.design.groups.items()}
    for batch in batches(subjects(db=db, actor=actor, trial=trial)):
        for subject in batch:
            by_site[subject.site] += 1
            levels = trial.design.levels(subject.factors)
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


def _blinded(row: EnrolledSubject, trial: TrialView) -> BlindedSubject:
    return BlindedSubject(**row.model_dump(), mode=trial.mode)
