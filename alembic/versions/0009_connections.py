"""Connections to outside systems."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE connections (
            id varchar PRIMARY KEY,
            trial_id varchar NOT NULL REFERENCES trials,
            system varchar NOT NULL,
            name varchar NOT NULL,
            settings json NOT NULL,
            paused boolean NOT NULL,
            sealed bytea,
            secret_hash varchar UNIQUE,
            position integer NOT NULL,
            hints varchar[] NOT NULL,
            record_field varchar,
            due_at timestamptz NOT NULL,
            failures integer NOT NULL,
            turn integer NOT NULL,
            busy_until timestamptz NOT NULL,
            logged integer NOT NULL,
            told_at timestamptz
        );
        CREATE INDEX connections_trial_id_index ON connections (trial_id);
        CREATE TABLE connection_log (
            connection_id varchar REFERENCES connections ON DELETE CASCADE,
            number integer,
            at timestamptz NOT NULL,
            about varchar NOT NULL,
            ok boolean NOT NULL,
            message varchar NOT NULL,
            PRIMARY KEY (connection_id, number)
        );
        CREATE TABLE connection_problems (
            connection_id varchar REFERENCES connections ON DELETE CASCADE,
            about varchar,
            message varchar NOT NULL,
            since timestamptz NOT NULL,
            PRIMARY KEY (connection_id, about)
        );
    """)
