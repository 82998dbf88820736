from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

from tests.support.kits import KitTrial, kit_file
from tests.support.outside import Connection
from tests.support.servers import fault, ok, problem
from tests.support.trials import Trial, design, verified

SETTINGS = {
    "factors": {"sex": {"field": "question2", "values": {"Female": "F", "Male": "M"}}, "age": {"field": "question1"}},
    "sites": {"S_NORTH": "01"},
}


class Client:
    """Takes the steps of OpenClinica's RandomizeService. It swallows every error, and then stores nothing."""

    def __init__(self, server, connection):
        self.server, self.auth = server, (connection.secret["username"], connection.secret["password"])

    def call(self, path, form=None, encoding="latin-1"):
        sent = {"content": form and urlencode(form, encoding=encoding), "auth": self.auth}
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        return self.server.http.request("POST" if form else "GET", self.server.url + path, headers=headers, **sent)

    def code(self, oid, *answers, site="S_NORTH", look_up_fails=False):
        if not look_up_fails and (found := self.call(f"/api/randomisation?identifier={oid}")).is_success:
            return found.json()["code"]
        self.call("/api/sites", {"siteIdentifier": site, "name": "Zürich", "timezone": "America/New_York"})
        questions = {f"question{number}": answer for number, answer in enumerate(answers, 1)}
        made = self.call("/api/randomise", {"identifier": oid, "siteIdentifier": site, "user": "test"} | questions)
        return made.json()["code"] if made.is_success else ""


def test_a_subject_gets_one_code_however_often_the_look_up_fails(servers, trial):
    connection = Connection(trial, openclinica=SETTINGS)
    clients = [Client(server, connection) for server in servers]
    problem(clients[0].call("/api/randomisation?identifier=SS_1"), 404)
    with ThreadPoolExecutor(6) as pool:
        [code] = set(pool.map(lambda client: client.code("SS_1", 61, "Female", look_up_fails=True), clients * 3))
    assert clients[1].code("SS_1") == clients[1].code("SS_1", 40, "Male", look_up_fails=True) == code
    answer = trial.edc.read("/subjects/SS_1")
    assert (answer["code"], answer["site"], answer["factors"]) == (code, "01", {"sex": "F", "age": 61})
    assert trial.events()[-2]["actor_name"] == f"{connection.wanted['name']} (test)"
    assert connection.log() == [("SS_1", True, f"Randomized with the code {code}.")]
    assert trial.verification() == verified(1)


def test_each_refusal_is_shown_to_the_manager_until_it_is_put_right(server):
    questions = [{"name": "pregnant", "question": "Pregnant?", "answer": False}]
    trial = KitTrial(server, kit_file(1), design=design(kits=True, eligibility=questions))
    eligibility = {"pregnant": {"field": "question3", "values": {"1": "yes", "2": "no"}}}
    connection = Connection(trial, openclinica=SETTINGS | {"eligibility": eligibility, "answer": "kit"})
    client = Client(server, connection)
    for oid, answers, words in [
        ("SS_1", (61, "Female", 1), "not eligible"),
        ("SS_2", ("Female", 61, 2), "question2: '61'"),
        ("SS_3", (61, "Female"), "eligibility.pregnant: This is required"),
        ("SS_4", (61, "Female", 2, 2), "more factors"),
    ]:
        assert client.code(oid, *answers) == ""
        assert words in connection.problems()[oid]
    assert client.code("SS_5", 61, "Male", 2, site="S_OTHER") == ""
    assert "'Zürich' is not one of this trial's" in connection.problems()["S_OTHER"]
    problem(client.call("/api/randomise", {"identifier": "SS_\0", "siteIdentifier": "\0"}), 422)
    fault(client.call("/api/randomise", {"user": "test"}))
    assert client.code("SS_2", 61, "Female", 2) == trial.edc.read("/subjects/SS_2")["kit"]
    assert "SS_2" not in connection.problems()
    assert client.code("SS_3", 61, "Female", 2) == ""
    assert "kit" in connection.problems()["SS_3"]
    ok(connection.api.post("/retry"), 204)
    assert (connection.problems(), trial.verification()) == ({}, verified(1))


def test_it_adds_sites_and_tells_arms_only_if_set_to_and_allowed(server, trial):
    settings = SETTINGS | {"answer": "arm", "add_sites": True}
    assert fault(trial.admin.post("/connections", {"name": "New", "openclinica": settings}))["allowed"] == ["code"]
    open_trial, draft = Trial.start(server, blinding="open"), Trial(server, blinding="open")
    client, hopeful = (Client(server, Connection(one, openclinica=settings)) for one in (open_trial, draft))
    assert client.code("SS_1", 61, "Male", site="S_NEW") == open_trial.arms()
    ok(client.call("/api/sites", {"siteIdentifier": "S_NEWER", "name": "Łódź"}, "utf-8"))
    added = [(site["code"], site["name"], site["timezone"]) for site in open_trial.admin.read()["sites"][2:]]
    assert added == [("S_NEW", "Zürich", "UTC"), ("S_NEWER", "Łódź", "UTC")]
    ok(draft.admin.patch("", {"blinding": "double"}))
    draft.activate()
    assert (hopeful.code("SS_1", 61, "Male"), draft.allocations()) == ("", [])


def test_only_a_live_connections_own_password_lets_anyone_in(server, trial):
    connection = Connection(trial, openclinica=SETTINGS)
    client = Client(server, connection)
    assert client.code("SS_1", 61, "Male")
    (username, old), new = client.auth, ok(connection.api.post("/secrets"), 201)["password"]
    for client.auth in None, (username, old), ("another", new), (username, trial.edc.token):
        for path, form in (
            ("/api/randomisation?identifier=SS_1", None),
            ("/api/sites", {"a": 1}),
            ("/api/randomise", {"a": 1}),
        ):
            refusal = client.call(path, form)
            assert (refusal.status_code, refusal.headers["WWW-Authenticate"]) == (401, "Basic")
    problem(server.caller(new).get(f"/trials/{trial.id}"), 401)
    client.auth = username, new
    ok(connection.api.put("", connection.wanted | {"paused": True}))
    assert (client.code("SS_2", 61, "Male"), connection.problems()["SS_2"]) == ("", "This connection is paused.")
    ok(connection.api.delete(), 204)
    problem(client.call("/api/randomisation?identifier=SS_1"), 401)
