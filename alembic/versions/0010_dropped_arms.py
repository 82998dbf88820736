"""Which arms were closed on a look is kept from blinded roles."""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.execute("ALTER TABLE designs ADD COLUMN dropped json NOT NULL DEFAULT '[]'")
    op.execute("ALTER TABLE designs ALTER COLUMN dropped DROP DEFAULT")
