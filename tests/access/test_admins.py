from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg

from tests.support.pages import invite, new_email
from tests.support.people import Browser, Person, reset_link, words
from tests.support.servers import ok, problem, wait_for
from tests.support.trials import Trial, verified
from trialdraw.access import admins
from trialdraw.access.actors import Actor
from trialdraw.database.connections import Database


def test_deactivation_holds_at_once_everywhere_and_can_be_undone(servers, trial, mailbox, settled):
    person, elsewhere, other_trial = Person.of(trial), Browser(servers[1]), Trial(servers[0])
    elsewhere.sign_in(person.email)
    person.use(ok(invite(other_trial, person.email), 201)["link"])
    offer = ok(invite(trial, person.email, "monitor"), 201)["link"]
    reset = reset_link(servers[0], mailbox, person.email)
    for _ in range(2):
        ok(person.by_admin("POST", "/deactivate"), 204)

    assert (person.is_signed_in, elsewhere.is_signed_in) == (False, False)
    assert "password is wrong" in words(person.sign_in(person.email, "wrong"))
    assert "has been deactivated" in words(person.sign_in(person.email))
    assert "has been deactivated" in words(person.use(offer))
    assert person.use(reset).status_code == 404
    problem(invite(trial, person.email), 409)
    assert trial.admin.items("/access")[0]["state"] == "deactivated"
    settled()
    mail = mailbox.to(person.email)
    person.submit("/forgotten-password", email=person.email)
    settled()
    assert mailbox.to(person.email) == mail

    ok(person.by_admin("POST", "/reactivate"), 204)
    assert not elsewhere.is_signed_in
    assert person.sign_in(person.email).url.path == "/"
    kinds = ["account.deactivated", "account.reactivated"]
    assert [change["kind"] for change in ok(person.by_admin("GET", "/history"))["items"]] == kinds
    for held in trial, other_trial:
        assert [event["kind"] for event in held.events()[-2:]] == kinds
    assert trial.verification() == verified(0)


def test_a_trials_notices_reach_an_admin_but_not_a_deactivated_manager(server, trial, mailbox, settled):
    admin, manager = Person.admin(server), Person.of(trial, "manager")
    ok(manager.by_admin("POST", "/deactivate"), 204)
    trial.enrol(1, first=2)
    ok(trial.investigator.post("/subjects/S2/unblinding", {"reason": "Made up"}), 201)
    settled()
    assert [len(mailbox.to(person.email, "emergency unblinding")) for person in (admin, manager)] == [1, 0]


def test_a_busy_trial_does_not_delay_a_deactivation_and_gets_its_event_later(trial, database):
    person = Person.of(trial)
    with psycopg.connect(database) as holder, closing(Database(database, lock_timeout=0.1)) as db:
        holder.execute("SELECT FROM trials WHERE id = %s FOR NO KEY UPDATE", [trial.id])
        admins.deactivate(db=db, actor=Actor("admin-token", "Test admin"), account_id=person.account["id"])
        assert not person.is_signed_in
    wait_for(lambda: trial.events()[-1]["kind"] == "account.deactivated")


def test_an_admin_is_on_the_blinded_side_of_every_trial(server, trial):
    unblinded, admin = Person.of(trial, "dmc"), Person.admin(server)
    for email, reason in (unblinded.email, "cannot go back"), (admin.email, "an admin already"):
        assert reason in problem(server.caller().post("/admins", {"name": "New", "email": email}), 409)["detail"]
    problem(invite(trial, admin.email, "dmc", None), 409)

    email = new_email()
    offer = ok(server.caller().post("/admins", {"name": "New", "email": email}), 201)["link"]
    assert "cannot go back" in words(
        Person(server, email, ok(invite(trial, email, "dmc", None), 201)["link"]).use(offer)
    )


def test_admins_who_are_all_removed_at_once_leave_one(servers):
    Person.admin(servers[0]), Person.admin(servers[0])
    held = [
        grant
        for grant in servers[0].caller().items("/admins")
        if (grant["kind"], grant["state"]) == ("person", "active")
    ]
    with ThreadPoolExecutor(len(held)) as pool:
        answers = pool.map(lambda n: servers[n % 2].caller().delete(f"/admins/{held[n]['id']}"), range(len(held)))
        assert sorted(answer.status_code for answer in answers) == [204] * (len(held) - 1) + [409]


def test_an_account_or_an_admin_that_does_not_exist_is_a_404(server, trial):
    problem(server.caller().post("/accounts/nobody/deactivate"), 404)
    problem(server.caller().get("/accounts/nobody/history"), 404)
    problem(server.caller().delete(f"/admins/{ok(invite(trial, new_email()), 201)['id']}"), 404)
