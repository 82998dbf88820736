"""Mistakes and amendments."""

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_index("audit_events_trial_id_kind_position_index", "audit_events", ["trial_id", "kind", "position"])
