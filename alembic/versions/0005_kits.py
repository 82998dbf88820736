"""Kits."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("subjects", sa.Column("kit", sa.String()))
    op.create_table(
        "kits",
        sa.Column("trial_id", sa.String(), primary_key=True),
        sa.Column("key", sa.String(), primary_key=True),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("upload", sa.Integer(), nullable=False),
        sa.Column("kit", sa.String(), nullable=False),
        sa.Column("arm", sa.String(), nullable=False),
        sa.Column("site", sa.String(), nullable=False),
        sa.Column("expires", sa.Date(), nullable=False),
        sa.Column("batch", sa.String()),
        sa.Column("place", sa.BigInteger(), nullable=False),
        sa.Column("in_transit", sa.Boolean(), nullable=False),
        sa.Column("quarantined", sa.Boolean(), nullable=False),
        sa.Column("subject_id", sa.String()),
        sa.Column("replaced", sa.Boolean(), nullable=False),
        sa.UniqueConstraint("trial_id", "position"),
        _at_a_site(),
    )
    op.create_index(
        "kits_shelf_index",
        "kits",
        ["trial_id", "site", "arm", "expires", "place"],
        postgresql_where=sa.text("subject_id IS NULL AND NOT in_transit AND NOT quarantined"),
    )
    op.create_table(
        "low_sites",
        sa.Column("trial_id", sa.String(), primary_key=True),
        sa.Column("site", sa.String(), primary_key=True),
        _at_a_site(),
    )


def _at_a_site() -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["trial_id", "site"], ["sites.trial_id", "sites.code"], ondelete="CASCADE")
