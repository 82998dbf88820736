import re
from contextlib import closing

import pytest

from tests.support.pages import PASSWORD, invite, new_email
from tests.support.people import NEW_PASSWORD, Browser, Person, code, mailed_link, reset_link, words
from tests.support.servers import TRIALDRAW, Server, ok, problem, run
from tests.support.trials import Trial
from trialdraw.access.sign_in import check_password, start_sign_in
from trialdraw.database.connections import Database
from trialdraw.problems import Conflict


def test_a_reset_ends_every_other_way_in(server, trial, mailbox):
    person, browser = Person.of(trial), Browser(server)
    older, link = (reset_link(server, mailbox, person.email) for _ in range(2))
    assert "12 to 200" in words(browser.use(link, "short"))
    assert "has been reset" in words(browser.use(link, NEW_PASSWORD))
    assert not person.is_signed_in
    assert [browser.open(used).status_code for used in (older, link)] == [404, 404]
    assert person.sign_in(person.email).status_code == 422
    assert person.sign_in(person.email, NEW_PASSWORD).url.path == "/"
    event = trial.events()[-1]
    assert (event["kind"], event["details"]["link_from"]) == ("account.password_reset", "mail")
    mailbox.wait(person.email, "the password was reset")


def test_a_link_is_too_old_after_an_hour(server, trial, mailbox, owner):
    link = reset_link(server, mailbox, Person.of(trial).email)
    owner.execute("UPDATE reset_links SET expires_at = expires_at - interval '1 hour'")
    assert Browser(server).use(link).status_code == 404


def test_asking_tells_nothing_and_cannot_flood_a_mailbox_or_stop_its_owner(server, trial, mailbox, settled):
    known, unknown, stranger = Person.of(trial).email, new_email(), Browser(server)
    answers = {stranger.submit("/forgotten-password", email=email).text for email in [known, unknown] * 5}
    assert len(answers) == 1
    settled()
    assert [len(mailbox.to(email, "Reset your")) for email in (known, unknown)] == [3, 0]
    assert Browser(server).use(mailed_link(server, mailbox, known, "Reset your")).url.path == "/"
    assert reset_link(server, mailbox, known)


@pytest.mark.parametrize("email", ["", "no address", "nul\0@test.invalid", "x" * 5000 + "@test.invalid"], ids=len)
def test_what_is_no_address_is_refused(server, email):
    browser = Browser(server)
    assert browser.submit("/forgotten-password", email=email).status_code == 422
    assert browser.sign_in(email, "\0").status_code == 422


def test_changing_a_password_needs_the_old_one_and_ends_other_sign_ins(server, trial):
    person, elsewhere = Person.of(trial), Browser(server)
    elsewhere.sign_in(person.email)
    assert "not your password" in words(person.use("/account/password", NEW_PASSWORD, current="wrong"))
    assert "has been changed" in words(person.use("/account/password", NEW_PASSWORD, current=PASSWORD))
    assert not elsewhere.is_signed_in
    assert elsewhere.sign_in(person.email, NEW_PASSWORD).url.path == "/"
    assert trial.events()[-1]["kind"] == "account.password_changed"


def test_a_password_that_was_checked_just_before_it_changed_starts_no_sign_in(trial, database):
    person = Person.of(trial)
    with closing(Database(database)) as db:
        checked = check_password(db=db, email=person.email, password=PASSWORD, browser="")
        person.use("/account/password", NEW_PASSWORD, current=PASSWORD)
        with pytest.raises(Conflict):
            start_sign_in(db=db, checked=checked, browser="")


def test_a_mailbox_alone_does_not_open_an_account_with_a_second_factor(server, trial, mailbox):
    email, thief = new_email(), Browser(server)
    ok(invite(trial, email), 201)
    person = Person(server, email, mailed_link(server, mailbox, email, "Invitation")).set_up_second_factor()
    link = reset_link(server, mailbox, email)
    assert "code is wrong" in words(thief.use(link, NEW_PASSWORD))
    thief.use(f"{link}/take-back", NEW_PASSWORD)
    assert (thief.is_signed_in, person.is_signed_in) == (False, True)
    assert person.use(link, NEW_PASSWORD, code=code(person.key, 1)).url.path == "/"
    assert person.account["second_factor"]


def test_the_owner_of_an_address_shuts_out_a_squatter_and_gains_none_of_their_roles(server, trial, mailbox):
    squatter, owner, other_trial = Person.of(trial).set_up_second_factor(), Browser(server), Trial(server)
    half_way = Browser(server)
    half_way.sign_in(squatter.email)
    ok(invite(other_trial, squatter.email, "statistician", None), 201)

    owner.use(f"{reset_link(server, mailbox, squatter.email)}/take-back", NEW_PASSWORD)
    assert trial.events()[-1]["kind"] == "account.taken_back"
    owner.use(mailed_link(server, mailbox, squatter.email, "Invitation", 2), NEW_PASSWORD)
    half_way.submit("/sign-in/code", code=squatter.recovery_codes[0])
    assert not squatter.is_signed_in
    squatter.sign_in(squatter.email)
    assert [browser.is_signed_in for browser in (owner, squatter, half_way)] == [True, False, False]
    account = squatter.account
    assert account["roles"] == [{"trial_id": other_trial.id, "role": "statistician"}]
    assert (account["second_factor"], account["recovery_codes_left"], account["address_confirmed"]) == (False, 0, True)


def test_where_there_is_mail_an_admin_is_never_shown_a_link(server, trial, mailbox):
    person = Person.of(trial, "statistician")
    assert ok(person.by_admin("POST", "/reset-links"), 201) == {"link": None}
    assert Browser(server).use(mailed_link(server, mailbox, person.email, "Reset your")).url.path == "/"


@pytest.mark.parametrize("role", ["investigator", "pharmacist", "statistician", "dmc"])
def test_without_mail_an_admin_gets_no_link_to_an_account_that_has_had_sight_of_arms(servers, role):
    trial = Trial(servers[1])
    person = Person.of(trial, role)
    assert "reset-link" in problem(person.by_admin("POST", "/reset-links"), 409)["detail"]
    ok(trial.admin.delete(f"/invitations/{trial.admin.items('/access')[0]['id']}"), 204)
    problem(person.by_admin("POST", "/reset-links"), 409)


def test_an_admins_link_is_on_the_record_and_dies_if_the_account_is_unblinded(servers):
    trial = Trial(servers[1])
    person = Person.of(trial)
    assert person.use(ok(person.by_admin("POST", "/reset-links"), 201)["link"]).url.path == "/"
    assert [(event["kind"], event["actor"]) for event in trial.events()[-2:]] == [
        ("account.reset_link_issued", "admin-token"),
        ("account.password_reset", f"person:{person.email}"),
    ]
    kept = ok(person.by_admin("POST", "/reset-links"), 201)["link"]
    person.use(ok(invite(Trial(servers[1]), person.email, "dmc", None), 201)["link"])
    assert Browser(servers[1]).use(kept).status_code == 409


def test_the_operator_rescues_a_lone_admin_who_cannot_be_removed(tmp_path):
    email = new_email()
    with Server("--jobs=0", f"--data-dir={tmp_path}") as server:
        admin = Browser(server.ready())
        admin.use(re.search(r"\S+/invitations/\S+", server.output)[0], name="Test admin", email=email)
        Person.set_up_second_factor(admin)
        accounts = admin.open("/admin/accounts").text
        deactivate = re.search(r"/admin/accounts/\w+", accounts)[0] + "/deactivate"
        for path in deactivate, re.search(r"/admin/admins/\w+/revoke", accounts)[0]:
            assert "is the only admin" in words(admin.submit(path))

        printed = run(TRIALDRAW, "reset-link", email, "--lost-second-factor", "--data-dir", tmp_path)
        rescued = Browser(server)
        rescued.use(printed.stdout.split()[-1], NEW_PASSWORD)
        assert (rescued.is_signed_in, admin.is_signed_in) == (True, False)
        assert "by The server's operator" in words(rescued.open("/account"))
    stopped = run(TRIALDRAW, "reset-link", "nobody@test.invalid", "--data-dir", tmp_path)
    assert (stopped.returncode, "There is no account" in stopped.stderr) == (2, True)
