"""Recruitment over time, by site."""

from collections import Counter, defaultdict
from datetime import date, datetime
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field
from sqlmodel import col, select

from trialdraw.api.times import Time
from trialdraw.audit.tables import events_of
from trialdraw.database.connections import Database
from trialdraw.enrolment.tables import EnrolledSubject
from trialdraw.proof.events.trials import TrialActivated
from trialdraw.trials.schemas import TrialView


class Progress(BaseModel):
    activated_at: Time | None
    target_size: int | None
    planned_months: int | None
    sites: dict[str, dict[date, int]] = Field(description="Subjects by site, and then by the site's own date.")

    @property
    def days(self) -> Counter[date]:
        return sum(map(Counter, self.sites.values()), Counter())


def progress(*, db: Database, trial: TrialView) -> Progress:
    """At the sites that the view has."""
    zones = {site.code: ZoneInfo(site.timezone) for site in trial.sites}
    query = select(EnrolledSubject.site, EnrolledSubject.randomized_at).order_by(col(EnrolledSubject.randomized_at))
    counts: defaultdict[str, Counter[date]] = defaultdict(Counter)
    moment: datetime
    with db.transaction() as session:
        activations = events_of(session, trial.id, TrialActivated)
        for site, moment in session.exec(
            query.where(EnrolledSubject.trial_id == trial.id, col(EnrolledSubject.site).in_(zones))
        ):
            counts[site][moment.astimezone(zones[site]).date()] += 1
    return Progress(
        activated_at=activations[0].at if activations else None,
        target_size=trial.design.target_size,
        planned_months=trial.design.planned_months,
        sites={site: counts[site] for site in zones},
    )
