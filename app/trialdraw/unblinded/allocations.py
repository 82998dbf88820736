"""Subjects with their arms, and the balance between arms."""

from collections import defaultdict
from typing import Any

from sqlmodel import col, select

from trialdraw.api.listing import Fetch, Sheet, batches
from trialdraw.design import SITE
from trialdraw.enrolment.closed_tables import Allocation
from trialdraw.enrolment.tables import EnrolledSubject
from trialdraw.unblinded.reading import Unblinded
from trialdraw.unblinded.schemas import Balance, StratumBalance, SubjectArm, UnblindedSubject

OWN_ALLOCATION = (col(Allocation.trial_id) == EnrolledSubject.trial_id) & (
    col(Allocation.subject_key) == EnrolledSubject.key
)


def subjects(reading: Unblinded) -> Fetch[UnblindedSubject]:
    query = select(EnrolledSubject, Allocation).join(Allocation, OWN_ALLOCATION)
    query = query.where(EnrolledSubject.trial_id == reading.trial_id, EnrolledSubject.position < reading.position)
    if reading.actor.sites is not None:
        query = query.where(col(EnrolledSubject.site).in_(reading.actor.sites))

    def fetch(after: int, limit: int) -> list[tuple[int, UnblindedSubject]]:
        page = query.where(EnrolledSubject.position > after).order_by(col(EnrolledSubject.position))
        with reading.db.transaction() as session:
            rows = session.exec(page.limit(limit))
            return [(subject.position, _unblinded(reading, subject, row)) for subject, row in rows]

    return fetch


def arms(reading: Unblinded) -> Fetch[SubjectArm]:
    """Only what a pharmacist needs: probabilities and block sizes would foretell the site's next arms."""
    fetch = subjects(reading)
    return lambda after, limit: [(at, SubjectArm(**dict(subject))) for at, subject in fetch(after, limit)]


def subject_sheet(reading: Unblinded) -> Sheet[UnblindedSubject]:
    def cells(subject: UnblindedSubject) -> dict[str, Any]:
        return {
            **subject.model_dump(mode="json"),
            **subject.factors,
            **{f"level:{name}": level for name, level in subject.levels.items()},
            **{f"probability:{arm}": chance for arm, chance in subject.probabilities.items()},
        }

    design = reading.design
    columns = ["sequence", "subject_id", "site", "code", "arm"]
    columns += [factor.name for factor in design.factors]
    columns += [f"level:{factor.name}" for factor in design.factors if factor.cutpoints]
    columns += [f"probability:{arm.code}" for arm in design.arms]
    columns += ["randomized_at", "design_version", "mode"]
    return Sheet(f"{reading.trial_id}-unblinded-subjects", columns, cells)


def balance(reading: Unblinded) -> Balance:
    design = reading.design

    def nobody() -> dict[str, int]:
        return {arm.code: 0 for arm in design.arms}

    overall = nobody()
    levels = {name: {level: nobody() for level in groups} for name, groups in design.groups.items()}
    levels[SITE] = defaultdict(nobody)
    strata: dict[tuple[str, ...], dict[str, int]] = defaultdict(nobody)
    for batch in batches(subjects(reading)):
        for subject in batch:
            own = subject.levels | {SITE: subject.site}
            stratum = strata[tuple(own[name] for name in design.strata)]
            for counts in overall, stratum, *(levels[name][level] for name, level in own.items()):
                counts[subject.arm] += 1
    by_stratum = [
        StratumBalance(levels=dict(zip(design.strata, stratum, strict=True)), counts=counts)
        for stratum, counts in sorted(strata.items())
    ]
    return Balance(mode=reading.mode, overall=overall, levels=levels, strata=by_stratum)


def _unblinded(reading: Unblinded, subject: EnrolledSubject, allocation: Allocation) -> UnblindedSubject:
    weights = {arm.code: sum(allocation.weights.get(arm.code, [])) for arm in reading.design.arms}
    total = sum(weights.values())
    return UnblindedSubject(
        **subject.model_dump() | allocation.model_dump(),
        levels=reading.design.levels(subject.factors),
        probabilities={arm: weight / total for arm, weight in weights.items()},
        mode=reading.mode,
    )
