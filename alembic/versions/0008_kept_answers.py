"""Answers that are kept under an Idempotency-Key."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE kept_answers (
            key_hash varchar PRIMARY KEY, sealed bytea NOT NULL, expires_at timestamptz NOT NULL
        );
        CREATE INDEX kept_answers_expires_at_index ON kept_answers (expires_at);
    """)
