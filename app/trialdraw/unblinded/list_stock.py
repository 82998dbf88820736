"""How much of the list is left, so that it can be topped up in time."""

from itertools import islice

from sqlmodel import select

from trialdraw.design import Subject
from trialdraw.enrolment.closed_tables import StateEntry
from trialdraw.files.reading import MOST_ROWS
from trialdraw.lists.stock import all_strata, rows_by_stratum
from trialdraw.methods.allocator import Allocator, key_of
from trialdraw.methods.lists import FromList
from trialdraw.trials.concealed import method_of
from trialdraw.trials.reading import sites_of
from trialdraw.unblinded.reading import Unblinded
from trialdraw.unblinded.schemas import StratumStock


def list_stock(reading: Unblinded) -> list[StratumStock]:
    if not isinstance(method := method_of(reading.stored_design), FromList):
        return []
    with reading.db.transaction(snapshot=True) as session:
        rows = rows_by_stratum(session, reading.trial_id)
        sites = [site.code for site in sites_of(session, reading.trial_id)]
        entries = session.exec(select(StateEntry).where(StateEntry.trial_id == reading.trial_id))
        used = {entry.key: int(entry.entry[0]) for entry in entries}
    allocator, stock = Allocator(method), []
    for levels in islice(all_strata(method.design, sites), MOST_ROWS):
        [key] = allocator.keys(Subject({}, levels)).values()
        uploaded = rows[key_of(levels.values())]
        stock.append(StratumStock(levels=levels, rows=uploaded, left=uploaded - used.get(key, 0)))
    return stock
