"""What every event has."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

Json = dict[str, Any]
KINDS: dict[str, type["TrialEvent"]] = {}


class TrialEvent(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: ClassVar[str]
    public: ClassVar[tuple[str, ...]] = ()
    """The fields that blinded roles may read. Any other is closed."""
    opaque: ClassVar[bool] = False
    """Even its kind is closed."""
    meaning: ClassVar[str | None] = None
    """If it has one, a person must sign for the event, and this is what they declare."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls
