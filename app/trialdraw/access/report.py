"""Who has, or has had, the means to see arms, and how they have used it. Made only from what blinded roles may read."""

from sqlmodel import col, func, select

from trialdraw.access.grants import list_grants
from trialdraw.access.schemas import EmergencyUse, UnblindedAccess, UnblindedHolder
from trialdraw.audit.tables import AuditEvent, events_of
from trialdraw.database.connections import Database
from trialdraw.proof.events.access import UnblindedRead
from trialdraw.proof.events.subjects import SubjectUnblinded
from trialdraw.trials.reading import find_trial


def unblinded_access(*, db: Database, trial_id: str) -> UnblindedAccess:
    readers = select(AuditEvent.actor, func.max(AuditEvent.actor_name), func.count(), func.max(AuditEvent.at))
    readers = readers.where(AuditEvent.trial_id == trial_id, AuditEvent.kind == UnblindedRead.kind)
    with db.transaction() as session:
        find_trial(session, trial_id)
        reads = session.exec(readers.group_by(col(AuditEvent.actor)).order_by(func.min(AuditEvent.position))).all()
        emergencies = events_of(session, trial_id, SubjectUnblinded)

    holders: dict[str, UnblindedHolder] = {}
    for grant in list_grants(db=db, trial_id=trial_id):
        if grant.unblinded:
            holders.setdefault(grant.holder, UnblindedHolder(name=grant.name, email=grant.email)).grants.append(grant)
    for actor, name, count, last in reads:
        # The trail decides who has read, whether or not they have such a role.
        holder = holders.setdefault(actor, UnblindedHolder(name=name))
        holder.reads, holder.last_read_at = count, last
    uses = [EmergencyUse(**event.details | event.model_dump()) for event in emergencies]
    return UnblindedAccess(holders=list(holders.values()), emergency_unblindings=uses)
