from tests.support.servers import ok, problem
from tests.support.trials import subject, verified


def test_sites_are_added_and_changed_all_or_none(trial):
    def send(content, **params):
        return trial.manager.post("/imports/sites", content=content.encode("cp1252"), params=params)

    before = trial.admin.read()["sites"]
    errors = problem(send("code,timezone,open\n03,,\n04,Mars,\n05,,maybe\n03,,\n"), 422)["errors"]
    assert [(error["line"], error["field"]) for error in errors] == [(3, "timezone"), (4, "open"), (5, "code")]
    content = "Site code;Name;Time zone;Open\n007;Zürich;europe/zurich;\n01;;;no\n02;;Pacific/Auckland;\n2;;;\n"
    checked = ok(send(content, dry_run=True))
    assert (checked["rows"], checked["added"], checked["changed"]) == (4, 2, 1)
    assert [warning.partition(": ")[2] for warning in checked["warnings"]] == ["01 (open).", "2."]
    assert trial.admin.read()["sites"] == before

    assert ok(send(content), 201) == checked
    zurich = {"code": "007", "name": "Zürich", "timezone": "Europe/Zurich", "open": True}
    assert trial.admin.read()["sites"][:3] == [zurich, before[0] | {"open": False}, before[1]]
    assert ok(send(content), 201) == {"rows": 4, "added": 0, "changed": 0, "warnings": []}
    ok(trial.edc.post("/subjects", subject(1, site="007")), 201)
    assert trial.verification() == verified(1)
