"""The one way in to a trial's unblinded side."""

from dataclasses import dataclass
from functools import cached_property

from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.proof.events.access import UnblindedRead
from trialdraw.trials.concealed import stored_design
from trialdraw.trials.lock import locked_trial
from trialdraw.trials.reading import designs_of
from trialdraw.trials.tables import DesignVersion


@dataclass(frozen=True)
class Unblinded:
    """Leave to read a trial, as it stood when the read was recorded."""

    db: Database
    actor: Actor
    trial_id: str
    mode: str
    blinding: str
    stored_design: DesignVersion
    position: int

    @cached_property
    def design(self) -> Design:
        return Design.model_validate(self.stored_design.document)

    @cached_property
    def designs(self) -> dict[int, Design]:
        return designs_of(self.db, self.trial_id)


def unblind(*, db: Database, actor: Actor, trial_id: str, view: str) -> Unblinded:
    with locked_trial(db, trial_id) as trial:
        link = trial.record(UnblindedRead(view=view), by=actor)
        design = stored_design(trial.session, trial)
        return Unblinded(db, actor, trial.id, trial.mode, trial.blinding, design, link.position)
