"""Second factors, resets, throttling, deactivation, and each trial's policy."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_columns()
    op.create_table(
        "known_browsers",
        sa.Column("account_id", sa.String(), sa.ForeignKey("accounts.id"), primary_key=True),
        sa.Column("secret_hash", sa.String(), primary_key=True),
    )
    op.create_table(
        "allowances",
        sa.Column("key_hash", sa.String(), primary_key=True),
        sa.Column("whole_at", _TIME, nullable=False, index=True),
    )
    op.create_table(
        "reset_links",
        sa.Column("secret_hash", sa.String(), primary_key=True),
        sa.Column("account_id", sa.String(), sa.ForeignKey("accounts.id"), nullable=False, index=True),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("expires_at", _TIME, nullable=False),
    )
    op.create_table(
        "account_changes",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("account_id", sa.String(), sa.ForeignKey("accounts.id"), nullable=False, index=True),
        sa.Column("at", _TIME, nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("actor_name", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
    )
    op.create_table(
        "due_copies",
        sa.Column("trial_id", sa.String(), sa.ForeignKey("trials.id"), primary_key=True),
        sa.Column("change_id", sa.Integer(), sa.ForeignKey("account_changes.id"), primary_key=True),
    )
    op.create_table(
        "trial_policies",
        sa.Column("trial_id", sa.String(), sa.ForeignKey("trials.id"), primary_key=True),
        sa.Column("require_second_factor", sa.Boolean(), nullable=False),
        sa.Column("named_people_only", sa.Boolean(), nullable=False),
    )


def _add_columns() -> None:
    op.add_column("accounts", _flag("address_confirmed", False))
    op.add_column("accounts", sa.Column("sealed_key", sa.LargeBinary()))
    op.add_column("accounts", sa.Column("last_step", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("accounts", sa.Column("recovery_hashes", sa.JSON()))
    op.add_column("accounts", sa.Column("deactivated_at", _TIME))
    op.add_column("sign_ins", _flag("awaits_code", False))
    op.add_column("sign_ins", sa.Column("offered_key", sa.LargeBinary()))
    op.add_column("grants", sa.Column("mailed_link_hash", sa.String(), unique=True))
    op.add_column("grants", _flag("seen_by_issuer", True))
    op.add_column("grants", _flag("accepted_by_mail", False))


def _flag(name: str, default: bool) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.true() if default else sa.false())
