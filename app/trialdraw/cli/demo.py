"""A made-up test trial, with credentials that last until the next start with --demo."""

import json
import secrets
from contextlib import suppress

from trialdraw.access import grants, invitations
from trialdraw.access.actors import Actor
from trialdraw.access.roles import TrialRole
from trialdraw.access.schemas import NewGrant, NewInvitation
from trialdraw.api.routing import Service
from trialdraw.problems import CannotStart, Conflict
from trialdraw.trials.drafts import register_trial
from trialdraw.trials.reading import read_trial
from trialdraw.trials.schemas import NewTrial
from trialdraw.trials.status import activate

_ACTOR = Actor("demo", "trialdraw serve --demo")
_TRIAL = NewTrial.model_validate(
    {
        "id": "demo",
        "title": "Demo trial (made up)",
        "blinding": "double",
        "mode": "test",
        "sites": [
            {"code": "01", "name": "North site", "timezone": "Europe/London"},
            {"code": "02", "name": "South site", "timezone": "Pacific/Auckland"},
        ],
        "design": {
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
        },
    }
)


def set_up_demo(service: Service, address: str) -> str:
    """Returns the instructions."""
    db = service.db
    with suppress(Conflict):
        register_trial(db=db, vault=service.vault, actor=_ACTOR, new=_TRIAL)
        activate(db=db, vault=service.vault, actor=_ACTOR, trial_id=_TRIAL.id)
    if not _is_ours(service):
        raise CannotStart("A trial with the id demo is here that --demo did not make. Start without --demo.")
    for grant in grants.list_grants(db=db, trial_id=_TRIAL.id):
        if grant.issued_by == _ACTOR.name:
            grants.revoke(db=db, actor=_ACTOR, trial_id=_TRIAL.id, grant_id=grant.id)

    def token(role: TrialRole) -> str:
        wanted = NewGrant(name=f"Demo {role}", role=role)
        return grants.issue_token(db=db, actor=_ACTOR, trial_id=_TRIAL.id, wanted=wanted).token

    email, password = f"site-{secrets.token_hex(2)}@demo.invalid", secrets.token_urlsafe(12)
    person = NewInvitation(name="Demo site account", email=email, role="site", sites=["01", "02"])
    _, link = invitations.invite(db=db, actor=_ACTOR, trial_id=_TRIAL.id, wanted=person)
    invitations.accept_invitation(db=db, secret=link, password=password)

    api = f"{address}/api/v1/trials/{_TRIAL.id}"
    subject = json.dumps({"subject_id": "01-001", "site": "01", "factors": {"sex": "F", "age": 67}})
    return f"""The demo trial is made up, and runs in test mode.

Randomize a subject, as an EDC system would:
  curl {api}/subjects -H 'Authorization: Bearer {token("edc")}' -H 'Content-Type: application/json' -d '{subject}'

Or as a site would, in a browser:
  {address}/trials/{_TRIAL.id}
  Email: {email}
  Password: {password}

Then see the arms, as the statistician:
  curl {api}/unblinded/subjects -H 'Authorization: Bearer {token("statistician")}'"""


def _is_ours(service: Service) -> bool:
    trial = read_trial(service.db, _TRIAL.id)
    return (trial.mode, trial.title) == (_TRIAL.mode, _TRIAL.title)
