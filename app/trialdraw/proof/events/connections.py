"""What happens to a trial's connections to outside systems."""

from typing import ClassVar

from trialdraw.proof.events.base import Json, TrialEvent


class ConnectionEvent(TrialEvent):
    public: ClassVar[tuple[str, ...]] = ("connection", "name", "system")

    connection: str
    name: str
    system: str


class ConnectionSaved(ConnectionEvent):
    public = (*ConnectionEvent.public, "paused", "settings")

    paused: bool
    settings: Json
    """Without secrets. An address is cut down to its host, since its path may be one."""


class ConnectionAdded(ConnectionSaved):
    kind = "connection.added"


class ConnectionChanged(ConnectionSaved):
    kind = "connection.changed"


class ConnectionRemoved(ConnectionEvent):
    kind = "connection.removed"


class SecretReplaced(ConnectionEvent):
    kind = "connection.secret_replaced"


class ConnectionRetried(ConnectionEvent):
    kind = "connection.retried"
    public = (*ConnectionEvent.public, "since", "skipped")

    since: str | None
    skipped: str | None
    """The hash of an event that will not be sent."""
