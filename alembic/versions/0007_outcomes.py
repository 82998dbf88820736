"""Outcomes are events, which are looked up by subject."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.execute(
        "CREATE INDEX audit_events_subject_index ON audit_events ((trial_id || '/' || (details ->> 'subject_id')))"
    )
    op.execute("ANALYZE audit_events")  # Until then the planner knows nothing of the new index.
