"""Subjects from another system's history."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("subjects", sa.Column("imported", sa.Boolean(), nullable=False, server_default="false"))
