"""Everything that can happen to a trial. Kinds are named `thing.what_happened`.

Stored events are read by every later release, so a kind never loses a field, and a new field has a default.
"""

from trialdraw.proof.events import access, connections, doses, kits, lists, looks, outcomes, subjects, trials  # noqa: F401 (each defines its kinds)
from trialdraw.proof.events.base import KINDS, Json, TrialEvent

__all__ = ["KINDS", "Json", "TrialEvent"]
