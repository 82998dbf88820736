"""Answers to the guided form, and simulations that are of a trial's candidates."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "worksheets",
        sa.Column("owner", sa.String(), nullable=False),
        sa.Column("trial_id", sa.String(), nullable=False),
        sa.Column("step", sa.String(), nullable=False),
        sa.Column("answers", sa.JSON(), nullable=False),
        sa.Column("basis", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("owner", "trial_id", "step"),
    )
    op.add_column("simulations", sa.Column("trial_id", sa.String(), nullable=True))
