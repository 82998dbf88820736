"""Where one-time links lead: invitations, and new passwords. Opening one uses nothing up, since mail filters do."""

from fastapi import Response

from trialdraw.access import invitations, passwords, policy, resets
from trialdraw.access.schemas import NewAdmin
from trialdraw.access.tables import Account
from trialdraw.api.routing import Db, Keys, page_router
from trialdraw.database.connections import Database
from trialdraw.trials.reading import read_trial
from trialdraw.vault import Vault
from trialdraw.web.accounts.arrival import browser_of, let_in
from trialdraw.web.rendering import go_to, page
from trialdraw.web.visits import Visit, Visiting

router = page_router()


@router.get("/invitations/{secret}")
def invitation_page(db: Db, visit: Visiting, secret: str) -> Response:
    return _invitation_form(db, visit, invitations.read_invitation(db=db, secret=secret))


@router.post("/invitations/{secret}")
def submit_invitation(db: Db, vault: Keys, visit: Visiting, secret: str) -> Response:
    invitation = invitations.read_invitation(db=db, secret=secret)
    with visit.keeping_faults():
        claimant = None if invitation.grant.email else visit.read(NewAdmin)
        invitation = invitations.read_invitation(db=db, secret=secret, claimant=claimant)
        if invitation.account:
            account = _accept_with_account(db, vault, visit, secret, claimant)
        else:
            password = new_password(visit)
            account = invitations.accept_invitation(db=db, secret=secret, password=password, claimant=claimant)
        trial_id = invitation.grant.trial_id
        required = trial_id and policy.read_policy(db=db, trial_id=trial_id).require_second_factor
        return let_in(db, visit, account, to="/account/two-step" if required and not account.has_second_factor else "/")
    return _invitation_form(db, visit, invitation)


@router.get("/reset/{secret}")
def reset_page(db: Db, visit: Visiting, secret: str) -> Response:
    return page(visit, "accounts/reset.html", reset=resets.read_reset(db=db, secret=secret), secret=secret)


@router.post("/reset/{secret}")
def submit_reset(db: Db, vault: Keys, visit: Visiting, secret: str) -> Response:
    with visit.keeping_faults():
        password, code = new_password(visit), visit.form.get("code", "")
        account = resets.reset_password(db=db, vault=vault, secret=secret, password=password, code=code)
        return let_in(db, visit, account, news="Your password has been reset, and you are signed out everywhere else.")
    return reset_page(db, visit, secret)


@router.get("/reset/{secret}/take-back")
def take_back_page(db: Db, visit: Visiting, secret: str) -> Response:
    reset = resets.read_reset(db=db, secret=secret)
    if not reset.can_take_back:
        return go_to(f"/reset/{secret}")
    return page(visit, "accounts/take_back.html", reset=reset, secret=secret)


@router.post("/reset/{secret}/take-back")
def submit_take_back(db: Db, visit: Visiting, secret: str) -> Response:
    with visit.keeping_faults():
        account = resets.take_back(db=db, secret=secret, password=new_password(visit))
        return let_in(db, visit, account, news="The account is now yours alone. Open your invitation again.")
    return take_back_page(db, visit, secret)


def new_password(visit: Visit) -> str:
    password = visit.form.get("password", "")
    passwords.check_typed_twice(password, visit.form.get("password_again", ""))
    return password


def _accept_with_account(db: Database, vault: Vault, visit: Visit, secret: str, claimant: NewAdmin | None) -> Account:
    password, code = visit.form.get("password", ""), visit.form.get("code", "")
    return invitations.accept_with_account(
        db=db, vault=vault, secret=secret, password=password, code=code, browser=browser_of(visit), claimant=claimant
    )


def _invitation_form(db: Database, visit: Visit, invitation: invitations.Invitation) -> Response:
    trial = read_trial(db, invitation.grant.trial_id) if invitation.grant.trial_id else None
    return page(visit, "accounts/invitation.html", invitation=invitation, trial=trial)
