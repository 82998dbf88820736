"""Mistakes and amendments."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_index("audit_events_trial_id_kind_position_index", "audit_events", ["trial_id", "kind", "position"])
    op.add_column("designs", sa.Column("counted_after", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("subjects", sa.Column("from_paper", sa.Boolean(), nullable=False, server_default="false"))
