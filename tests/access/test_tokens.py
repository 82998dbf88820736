import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import Trial


def test_a_revocation_holds_at_once_on_every_replica(trial, servers):
    issued = ok(trial.manager.post("/tokens", {"name": "EDC", "role": "edc"}), 201)
    callers = [server.caller(issued["token"], f"/trials/{trial.id}") for server in servers]
    assert [caller.get().status_code for caller in callers] == [200, 200]
    ok(trial.manager.delete(f"/tokens/{issued['id']}"), 204)
    assert [caller.get().status_code for caller in callers] == [401, 401]
    assert trial.events()[-1]["kind"] == "access.revoked"


def test_a_token_is_stored_nowhere(trial, owner):
    token = trial.edc.token
    for table in "grants", "audit_events", "closed_events":
        assert not owner.execute(f"SELECT 1 FROM {table} t WHERE strpos(t::text, %s) > 0", [token]).fetchall()


@pytest.mark.parametrize(
    ("wanted", "field"),
    [
        ({"role": "site"}, "sites"),
        ({"role": "investigator", "sites": []}, "sites"),
        ({"role": "pharmacist", "sites": ["03"]}, "sites"),
        ({"role": "edc", "sites": []}, "sites"),
        ({"role": "statistician", "sites": ["01"]}, "sites"),
        ({"role": "admin"}, "role"),
    ],
)
def test_a_grant_that_makes_no_sense_is_refused(trial, wanted, field):
    assert fault(trial.manager.post("/tokens", {"name": "New", **wanted}))["field"] == field


def test_a_manager_cannot_revoke_another_trials_token(server, trial):
    issued = ok(Trial(server).admin.post("/tokens", {"name": "EDC", "role": "edc"}), 201)
    problem(trial.manager.delete(f"/tokens/{issued['id']}"), 404)


def test_a_token_lists_only_its_own_trial(server, trial):
    Trial(server)
    assert [listed["id"] for listed in server.caller(trial.monitor.token).items("/trials")] == [trial.id]


def test_the_access_report_says_who_has_seen_an_unblinded_token(trial):
    ok(trial.manager.post("/tokens", {"name": "Analyst", "role": "statistician"}), 201)
    [grant] = [grant for grant in trial.manager.items("/access") if grant["unblinded"]]
    assert (grant["name"], grant["issued_by"]) == ("Analyst", "Test manager")
    assert trial.events()[-1]["details"]["role"] == "statistician"
