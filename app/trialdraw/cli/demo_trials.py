"""Two made-up test trials: one with nobody in it yet, and one with a closed report for its committee to read."""

import random
from typing import Any

from trialdraw.access.actors import Actor
from trialdraw.api.routing import Service
from trialdraw.enrolment.enrol import enrol
from trialdraw.enrolment.schemas import NewSubject
from trialdraw.interim.looks import take_look
from trialdraw.interim.schemas import NewLook
from trialdraw.outcomes.recording import record_outcome
from trialdraw.outcomes.schemas import NewOutcome
from trialdraw.subjects.records import record_of
from trialdraw.trials.lock import locked_trial
from trialdraw.trials.schemas import NewTrial

ACTOR = Actor("demo", "trialdraw serve --demo", reads_outcomes=True)
_DESIGN: dict[str, Any] = {
    "arms": [{"code": "A", "name": "Placebo"}, {"code": "B", "name": "Active"}],
    "factors": [
        {"name": "sex", "label": "Sex", "levels": ["F", "M"]},
        {
            "name": "age",
            "label": "Age in years",
            "type": "number",
            "cutpoints": [50, 65],
            "minimum": 18,
            "maximum": 120,
        },
    ],
    "method": {"name": "minimization", "weights": {"site": 1}},
    "target_size": 400,
}
_COMMON = {
    "blinding": "double",
    "mode": "test",
    "sites": [
        {"code": "01", "name": "North site", "timezone": "Europe/London"},
        {"code": "02", "name": "South site", "timezone": "Pacific/Auckland"},
    ],
}
_MONITORED = {
    "target_size": 160,
    "planned_months": 6,
    "outcomes": [{"name": "relapse (months)", "type": "survival"}],
    "analysis": {"information": [0.33, 0.67, 1], "events": 90, "effect": 0.55, "futility": {"bounds": [-0.5, 0.5]}},
}
EMPTY = NewTrial.model_validate(_COMMON | {"id": "demo", "title": "Demo trial (made up)", "design": _DESIGN})
MONITORED = NewTrial.model_validate(
    _COMMON | {"id": "demo-dmc", "title": "Monitored trial (made up)", "seed": "d" * 64, "design": _DESIGN | _MONITORED}
)
_MEAN_MONTHS = {"A": 10, "B": 17}
_LOOKS_AFTER = (50, 100)


def play_out(service: Service) -> None:
    """Enrol and follow up the monitored trial's subjects, and take two looks."""
    chance = random.Random(1)
    where: dict[str, Any] = {"db": service.db, "actor": ACTOR, "trial_id": MONITORED.id}
    for number in range(1, _LOOKS_AFTER[-1] + 1):
        site, factors = chance.choice(["01", "01", "02"]), {"sex": chance.choice("FM"), "age": chance.randint(35, 85)}
        new = NewSubject.model_validate({"subject_id": f"{site}-{number:03}", "site": site, "factors": factors})
        enrol(**where, vault=service.vault, request=new)
        with locked_trial(service.db, MONITORED.id) as trial:
            arm = record_of(trial, ACTOR, new.subject_id).enrolled.arm
        relapse, last_seen = chance.expovariate(1 / _MEAN_MONTHS[arm]), chance.uniform(4, 24)
        given = NewOutcome(time=round(min(relapse, last_seen), 1), event=relapse < last_seen)
        record_outcome(**where, subject_id=new.subject_id, name=MONITORED.design.outcomes[0].name, given=given)
        if number in _LOOKS_AFTER:
            take_look(**where, wanted=NewLook())
