"""Kits, with their arms."""

from datetime import date

from sqlalchemy import BigInteger, ForeignKeyConstraint, Index, UniqueConstraint, text
from sqlmodel import Field, SQLModel

ON_THE_SHELF = "subject_id IS NULL AND NOT in_transit AND NOT quarantined"


def _at_a_site() -> ForeignKeyConstraint:
    """Only a draft's site can be removed, and its kits go with it."""
    return ForeignKeyConstraint(["trial_id", "site"], ["sites.trial_id", "sites.code"], ondelete="CASCADE")


class Kit(SQLModel, table=True):
    """A cache: replay makes it again, and verification compares the two."""

    __tablename__ = "kits"
    __table_args__ = (
        UniqueConstraint("trial_id", "position"),
        Index("kits_shelf_index", "trial_id", "site", "arm", "expires", "place", postgresql_where=text(ON_THE_SHELF)),
        _at_a_site(),
    )

    trial_id: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    """The folded kit number."""
    position: int
    """In the order of uploading."""
    upload: int
    """The position of its upload's audit event."""
    kit: str
    arm: str
    site: str
    expires: date
    """The last day that it can be dispensed: `date.max`, if it has none."""
    batch: str | None
    place: int = Field(sa_type=BigInteger)
    """See `proof.kit_stock`. No route shows it."""
    in_transit: bool
    quarantined: bool = False
    subject_id: str | None = None
    replaced: bool = False


class LowSite(SQLModel, table=True):
    """A site whose pharmacists have been told that it is low. The row goes when it is low no more."""

    __tablename__ = "low_sites"
    __table_args__ = (_at_a_site(),)

    trial_id: str = Field(primary_key=True)
    site: str = Field(primary_key=True)
