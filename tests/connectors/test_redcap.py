import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.kits import KitTrial, kit_file
from tests.support.outside import Connection, Redcap
from tests.support.people import Person
from tests.support.servers import fault, ok, problem, wait_for
from tests.support.trials import NAMED_ARMS, Trial, design, verified

CONSENT = [{"name": "consented", "question": "Have they consented?"}]
SETTINGS = {
    "ready_field": "go___1",
    "result_field": "result",
    "message_field": "message",
    "factors": {"sex": {"field": "gender", "values": {"1": "M", "2": "F"}}, "age": {"field": "age"}},
    "sites": {"north": "01", "south": "02"},
}
ENTRY = {"gender": "2", "age": "61.5", "consent": "1", "redcap_data_access_group": "north", "name": "Made up"}
READY = ENTRY | {"go___1": "1"}


@pytest.fixture
def connect():
    def connected(trial, events=(), **changes):
        redcap = stack.enter_context(Redcap(events))
        settings = SETTINGS | {"url": redcap.url} | changes
        connection = stack.enter_context(Connection(trial, redcap=settings, redcap_token=redcap.token))
        redcap.trigger_url = connection.secret["trigger_url"]
        wait_for(connection.log, every=0.2)
        return redcap, connection

    with ExitStack() as stack:
        yield connected


def test_a_record_is_randomized_once_when_it_is_ready_however_often_it_is_saved(servers, connect, owner):
    trial = KitTrial(servers[0], kit_file(3), design=design(kits=True, eligibility=CONSENT))
    redcap, connection = connect(trial, kit_field="kit", eligibility={"consented": {"field": "consent"}})
    http = trial.server.http
    redcap.save(http, "007", **ENTRY)
    ok(http.post(redcap.trigger_url, data={"record": "forged", **READY}))
    ok(http.post(redcap.trigger_url, data={"record": "\0"}))
    ok(http.get(redcap.trigger_url))
    problem(http.post(redcap.trigger_url + "x", data={"record": "007"}), 404)

    redcap.save(http, "008", **READY)
    urls = [redcap.trigger_url.replace(servers[0].url, server.url) for server in servers] * 3
    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(lambda url: ok(http.post(url, data={"record": "008"})), urls))
    wait_for(lambda: len(connection.log()) == 2, every=0.2)
    answer = trial.edc.read("/subjects/008")
    assert (answer["site"], answer["factors"]) == ("01", {"sex": "F", "age": 61.5})
    assert redcap.imports == [{"study_id": "008", "result": answer["code"], "kit": answer["kit"], "message": ""}]

    redcap.save(http, "008", age="62")
    redcap.save(http, "009", **READY | {"consent": "0"})
    assert "not eligible" in connection.problem("009")
    assert (list(connection.problems()), trial.verification()) == (["009"], verified(1))
    assert not any(b"=name" in body for _, body in redcap.requests)
    trail = trial.events()
    assert [event["actor_name"] for event in trail if event["kind"] == "subject.randomized"] == [
        connection.wanted["name"]
    ]
    stored = owner.execute("SELECT * FROM connections WHERE trial_id = %s", [trial.id]).fetchone()
    for secret in redcap.token, redcap.trigger_url.rpartition("/")[2]:
        assert secret not in f"{stored} {trail} {connection.api.read()}"


def test_refusals_reach_the_manager_and_the_site_and_end_when_put_right(trial, connect, mailbox):
    manager, http = Person.of(trial, "manager").email, trial.server.http
    redcap, connection = connect(trial)
    refused = {
        "1": ({"gender": "F"}, "gender: 'F' is not a value that the connection knows. Allowed: 1, 2."),
        "2": ({"age": ""}, "factors.age: This is required."),
        "3": ({"redcap_data_access_group": ""}, "its site is not known"),
        "4": ({"result": "R-17"}, "renamed, or randomized elsewhere"),
    }
    for record, (values, _) in refused.items():
        redcap.save(http, record, **READY | values)
    redcap.save(http, "5", instance=1, **READY)
    assert "repeats" in connection.problem("5")
    for record, (_, words) in refused.items():
        assert words in connection.problem(record)
        assert words in wait_for(lambda record=record: redcap.value(record, "message"))
    assert trial.allocations() == []
    assert len(mailbox.wait(manager, "needs attention")) == 1

    redcap.save(http, "1", gender="1")
    redcap.save(http, "2", go___1="0")
    del redcap.rows["3", None, ""]
    ok(http.post(redcap.trigger_url, data={"record": "3"}))
    wait_for(lambda: list(connection.problems()) == ["4", "5"], every=0.2)
    assert (redcap.value("1"), redcap.value("1", "message")) == (trial.edc.read("/subjects/1")["code"], "")
    redcap.save(http, "1", result="typed over")
    assert "not this subject's result" in connection.problem("1")


def test_polls_make_up_for_missed_triggers_outages_and_lost_writes(server, connect):
    trial = Trial.start(server, blinding="open", design=design(arms=NAMED_ARMS))
    event = "1_baseline_arm_1"
    changes = {"site_field": "centre", "sites": {}, "subject_id_field": "screening_id", "code_field": "code"}
    changes |= {"ready_field": "entry_complete", "ready_value": 2, "event": event, "poll_seconds": 1}
    redcap, connection = connect(trial, [event, "later_arm_1"], **changes)
    redcap.faults, redcap.loses_imports, redcap.locked = [(502, {}, b"<html>")], 1, {"2"}
    for record, at in ("1", event), ("2", event), ("3", "later_arm_1"):
        values = ENTRY | {"entry_complete": "2", "centre": "02", "screening_id": f"S{record}"}
        redcap.save(None, record, trigger=False, event=at, **values)

    assert "Randomized, but the result could not be saved" in connection.problem("2", "locked form")
    redcap.locked.clear()
    wait_for(lambda: not connection.problems(), every=0.2)
    for record in "12":
        answer = trial.edc.read(f"/subjects/S{record}")
        assert [redcap.value(record, field, event) for field in ("result", "code")] == [answer["arm"], answer["code"]]
    redcap.save(None, "4", trigger=False, event=event, **values | {"screening_id": "S1"})
    assert "from another record" in connection.problem("4")
    redcap.save(None, "2", trigger=False, event=event, screening_id="S9", result="")
    assert "as subject 'S2'" in connection.problem("2", "randomized already")
    assert (redcap.value("4", event=event), trial.verification()) == ("", verified(2))
    log = json.dumps(connection.log())
    assert [words in log for words in ("502", "connection broke", "sham", "verum")] == [True, True, False, False]


def test_a_project_that_does_not_fit_is_reported_and_nobody_is_randomized(trial, connect):
    redcap, connection = connect(trial, poll_seconds=1)
    redcap.hidden = {"result"}
    redcap.save(trial.server.http, "1", **READY, result="R-17")
    connection.problem(words="did not send result")
    redcap.save(None, "2", trigger=False, **READY)
    for changes, words in [
        ({"result_field": "nothing"}, "no field nothing"),
        ({"result_field": "study_id"}, "cannot be written to"),
        ({"event": "baseline_arm_1"}, "not longitudinal"),
    ]:
        ok(connection.change("redcap", **changes))
        connection.problem(words=words)
    redcap.token = "another"
    connection.problem(words="REDCap said: You do not have permissions")
    redcap.answer = lambda *_: (200, {}, b"<html>Sign in</html>")
    connection.problem(words="not REDCap's API")
    assert trial.allocations() == []


def test_settings_that_cannot_work_are_refused_and_a_token_stays_with_its_address(trial, connect):
    redcap, connection = connect(trial)
    sex = SETTINGS["factors"]["sex"]
    for changes, field in [
        ({"factors": {"sex": sex}}, "factors.age.field"),
        ({"factors": SETTINGS["factors"] | {"bmi": {"field": "bmi"}}}, "factors.bmi"),
        ({"factors": SETTINGS["factors"] | {"sex": sex | {"values": {"1": "X"}}}}, "factors.sex.values"),
        ({"sites": {"north": "99"}}, "sites"),
        ({"site": "01"}, "site"),
        ({"result_field": "age"}, "result_field"),
        ({"ready_field": "go] or [1"}, "ready_field"),
        ({"ready_value": "1' or '1"}, "ready_value"),
    ]:
        assert fault(connection.change("redcap", **changes))["field"] == f"redcap.{field}"
    del connection.wanted["redcap_token"]
    assert fault(connection.change("redcap", url=f"{redcap.url}other/"))["field"] == "redcap_token"
    ok(connection.change("redcap", site="02", sites={}))
    old, redcap.trigger_url = redcap.trigger_url, ok(connection.api.post("/secrets"), 201)["trigger_url"]
    problem(trial.server.http.post(old), 404)
    redcap.save(trial.server.http, "1", **READY)
    wait_for(lambda: redcap.value("1"))
    assert trial.edc.read("/subjects/1")["site"] == "02"
