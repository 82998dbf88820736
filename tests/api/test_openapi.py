"""What clients that are made from the OpenAPI document rely on."""

import json
import sys
from importlib import import_module
from pathlib import Path

from tests.support.servers import ROOT, TRIALDRAW, ok, run
from tests.support.trials import Trial, subject
from trialdraw.connectors.schemas import NewConnection
from trialdraw.server.examples import ANSWERS, CONNECTIONS, REQUESTS

DOCUMENT = ROOT / "openapi/openapi.json"
PATHS = json.loads(DOCUMENT.read_text())["paths"]
OPERATIONS = [(one["operationId"], method.upper(), path) for path in PATHS for method, one in PATHS[path].items()]
ROUTES = {name: (method, path.removeprefix("/api/v1")) for name, method, path in OPERATIONS}


def test_operation_ids_are_unique_and_none_that_was_published_has_changed():
    """An id is its route function's name. Add to the file at each release, and never change a line."""
    published = Path(__file__).with_name("operation_ids.txt").read_text().splitlines()
    assert len(ROUTES) == len(OPERATIONS)
    assert set(published) - {" ".join(operation) for operation in OPERATIONS} == set()


def test_a_generated_client_enrols_a_subject(trial, tmp_path, monkeypatch):
    (tmp_path / "config.yml").write_text("post_hooks: []")
    flags = "--meta=none", "--path", DOCUMENT, "--config", tmp_path / "config.yml", "--output-path", tmp_path / "made"
    generated = run(TRIALDRAW.with_name("openapi-python-client"), "generate", *flags)
    assert generated.returncode == 0, generated.stderr
    assert {file.stem for file in tmp_path.glob("made/api/*/*.py")} >= set(ROUTES), generated.stderr

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    enrol, models = import_module("made.api.enrolment.enrol_subject"), import_module("made.models")
    options = {"base_url": trial.server.url, "token": trial.edc.token, "httpx_args": {"trust_env": False}}
    with import_module("made").AuthenticatedClient(**options) as client:
        answer = enrol.sync(trial.id, client=client, body=models.NewSubject.from_dict(subject(1)), idempotency_key="1")
        refusal = enrol.sync(trial.id, client=client, body=models.NewSubject(subject_id="S2", site="99"))
    assert answer.code == trial.edc.read("/subjects/S1")["code"]
    assert (refusal.status, refusal.errors[0].allowed) == (422, ["01", "02"])


def test_the_examples_run_a_trial(server):
    registration, *steps = REQUESTS.items()
    trial = Trial(server, **{name: value for name, value in registration[1].items() if name != "id"})
    names = {"trial_id": trial.id, "subject_id": "01-001", "name": "relapse"}
    for name, example in steps:
        if name == "enrol_subject":
            trial.activate()
        method, path = ROUTES[name]
        by_site = name in ("enrol_subject", "record_outcome", "take_back_outcome", "unblind_subject")
        caller = server.caller((trial.investigator if by_site else trial.admin).token)
        response = caller.request(method, path.format(**names), example)
        assert response.is_success, response.text
        assert name not in ANSWERS or response.json().keys() == ANSWERS[name].keys()
    assert [NewConnection(**example).system for example in CONNECTIONS.values()] == list(CONNECTIONS)
    ok(trial.admin.post("/connections", CONNECTIONS["openclinica"]), 201)
