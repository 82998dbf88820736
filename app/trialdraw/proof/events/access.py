"""Who was let in, what they read, and what they signed."""

from trialdraw.proof.events.base import TrialEvent


class AccessEvent(TrialEvent):
    public = ("grant", "holder", "role", "sites")

    grant: str
    holder: str
    role: str
    sites: list[str] | None


class TokenIssued(AccessEvent):
    kind = "access.token_issued"


class PersonInvited(AccessEvent):
    kind = "access.person_invited"


class InvitationAccepted(AccessEvent):
    kind = "access.invitation_accepted"


class AccessRevoked(AccessEvent):
    kind = "access.revoked"


class UnblindedRead(TrialEvent):
    kind = "access.unblinded_read"
    public = ("view",)

    view: str


class Signed(TrialEvent):
    """A person gave their password again, for the event just before this one."""

    kind = "access.signed"
    public = ("event", "declared")

    event: str
    """Its hash."""
    declared: str
